// One connection. Input is offered as it arrives, and output is a queue of slices that may be shared.
//
// The handler is only ever called from the loop, never from within a call to the stream. It must not destroy the
// stream, but hand it to a Closer.
#pragma once

#include <deque>
#include <string>

#include "peregrine/net/patched_slice.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::transport {

class Stream {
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

  void send(net::PatchedSlice slice);
  size_t backlog() const { return backlog_; }

  // Whether the other side's TCP has acknowledged anything since the last call, or has had everything.
  bool check_delivery();
  bool has_undelivered_output() const { return backlog_ + unacknowledged() > 0; }

  // Forgets the slices that have not been begun.
  void drop_unsent();

  // Writes at once what the socket will take, without telling the handler.
  void flush_now() { write_some(); }

  // While input is paused, TCP holds the sender back.
  void pause_input(bool paused);
  bool has_unread_input() const;

  // Whether the other side has closed, and not only finished sending.
  bool is_hung_up() const;
  uint64_t bytes_written() const { return written_; }
  bool input_has_ended() const { return input_ended_; }

  void set_handler(Handler& handler) { handler_ = &handler; }
  const Descriptor& socket() const { return socket_; }

 private:
  void finish_connecting();
  bool read_step();
  bool write_step();
  size_t write_some();
  size_t unacknowledged() const;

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
  int write_error_ = 0;
  bool write_blocked_ = false;
  bool input_paused_ = false;
  bool input_ended_ = false;
};

}  // namespace peregrine::transport
