// One connection. Input is offered as it arrives, and output is a queue of slices that may be shared.
//
// The handler is only ever called from the loop, never from within a call to the stream. It must not destroy the
// stream, but hand it to a Closer.
#pragma once

#include <deque>
#include <memory>
#include <string>

#include "peregrine/net/byte_stream.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::transport {

class Stream final : public net::ByteStream {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;

    virtual void on_connected(Stream& /*stream*/) {}

    // Returns how much it has used. The rest, which may be up to `max_unused_input`, is offered again with more.
    virtual size_t on_input(Stream& stream, net::Bytes input) = 0;

    // How many times as long as usual its input takes to deal with. Reads are that much shorter.
    virtual size_t input_weight() const { return 1; }

    virtual void on_written(Stream& stream) = 0;

    // `error` is an errno, or zero if the other side has finished sending, in which case it may still be reading.
    virtual void on_closed(Stream& stream, int error) = 0;
  };

  enum class Start : uint8_t { connected, connecting };

  static constexpr size_t max_unused_input = size_t{64} * 1024;

  Stream(Loop& loop, Descriptor socket, Start start, Lane input_lane, Handler& handler);

  void send(net::PatchedSlice slice) override;
  size_t backlog() const override { return backlog_; }

  bool check_delivery() override;
  bool has_undelivered_output() const { return backlog_ + unacknowledged() > 0; }

  void drop_unsent() override;

  // Writes at once what the socket will take, without telling the handler.
  void flush_now() { write_some(); }

  // While input is paused, TCP holds the sender back.
  void pause_input(bool paused);
  bool has_unread_input() const override;

  // Whether the other side has closed, and not only finished sending.
  bool is_hung_up() const;
  uint64_t bytes_written() const override { return written_; }
  bool input_has_ended() const { return input_ended_; }

  void set_handler(Handler& handler) { handler_ = &handler; }
  const Descriptor& socket() const { return socket_; }
  std::optional<net::Endpoint> local() const override { return local_endpoint(socket_); }
  std::optional<net::Endpoint> remote() const override { return remote_endpoint(socket_); }

  // The socket, with what has been read but not used, and what is queued. The loop must be held.
  void hand_over(net::SnapshotWriter& out);
  static std::unique_ptr<Stream> take_over(net::SnapshotReader& in, Loop& loop, Lane input_lane, Handler& handler);

  // The old process may go on writing meanwhile, and then says how far it has come.
  void flush_while_held();
  void hand_over_progress(net::SnapshotWriter& out);
  void take_over_progress(net::SnapshotReader& in);

 private:
  void finish_connecting();
  bool read_step();
  bool write_step();
  size_t write_some();
  void count_written(size_t count);
  size_t unacknowledged() const;
  uint64_t hand_over_output(net::SnapshotWriter& out) const;
  void take_over_output(net::SnapshotReader& in);

  Loop& loop_;
  Descriptor socket_;
  Handler* handler_;
  Watch watch_;
  Task reader_;
  Task writer_;
  Task short_writer_;
  net::Buffer unused_input_;
  std::deque<net::PatchedSlice> output_;
  size_t front_written_ = 0;
  size_t backlog_ = 0;
  uint64_t written_ = 0;
  uint64_t delivered_ = 0;
  uint64_t end_handed_over_ = 0;  // of its output, in bytes from the beginning
  int write_error_ = 0;
  bool is_connecting_;
  bool owes_on_written_ = false;
  bool write_blocked_ = false;
  bool input_paused_ = false;
  bool input_ended_ = false;
};

}  // namespace peregrine::transport
