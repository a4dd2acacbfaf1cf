// A neighbor's TCP sockets: opens, checks and closes them, and passes their events to its peering.
#pragma once

#include "peregrine/session/link_monitor.hpp"
#include "peregrine/session/neighbor_bfd.hpp"
#include "peregrine/transport/tcp_ao.hpp"

namespace peregrine::session {

class NeighborSockets final : public Sockets, transport::Stream::Handler {
 public:
  NeighborSockets(const SpeakerContext& context, Peering& peering, LinkMonitor& link_monitor, NeighborBfd& bfd)
      : context_(context),
        peering_(peering),
        link_monitor_(link_monitor),
        bfd_(bfd),
        key_updater_(context.loop, transport::Lane::work, [this] { return update_keys(); }) {}

  // Closes it again unless it passes `local-address`, `ttl-security`, `tcp-ao` and strict BFD.
  void accept(transport::Descriptor socket);
  // Those of the configuration as it is now.
  void apply_options();
  // On the session's connection. Empty without one.
  std::vector<transport::AoKeyUse> ao_key_use() const;

  // Closes the attempts whose local address or VRF has gone. Returns whether there was one, or one that BFD has held
  // back.
  bool review_attempts();

  // How the neighbor ignores us, if it does: by the connections that are open, or else by the last one.
  enum class Silence : uint8_t { none, no_syn_ack, no_acknowledgment };
  Silence silence() const;
  // Whether any of its bytes have passed `password`, `tcp-ao` and `ttl-security` as they are now.
  bool has_heard_neighbor() const { return has_heard_neighbor_; }

  // As those of a Stream.
  void hand_over(const net::ByteStream& stream, net::SnapshotWriter& out);
  net::ByteStream& take_over(net::SnapshotReader& in);
  void flush();
  void hand_over_progress(net::SnapshotWriter& out) const;
  void take_over_progress(net::SnapshotReader& in);

 private:
  std::variant<net::ByteStream*, std::string> connect() override;
  void close(net::ByteStream& stream, bool lingers) override;

  void on_connected(transport::Stream& stream) override;
  size_t on_input(transport::Stream& stream, net::Bytes input) override;
  size_t input_weight() const override { return peering_.config().import_policy.weight(); }
  void on_written(transport::Stream& stream) override;
  void on_closed(transport::Stream& stream, int error) override;

  Silence silence_on(const transport::Stream& stream, bool is_given_up) const;
  bool has_got_through(const transport::Stream& stream) const;
  void note_silence(const transport::Stream& closing);
  std::string why_hopeless(const transport::Stream& stream) const;
  std::string why_refused(const transport::Descriptor& socket);
  transport::TcpOptions options_to_connect();
  bool update_keys();
  bool update_keys_or_close(transport::Stream& stream);
  transport::Stream& add(transport::Descriptor socket, transport::Stream::Start start);

  const SpeakerContext& context_;
  Peering& peering_;
  LinkMonitor& link_monitor_;
  NeighborBfd& bfd_;
  std::vector<std::unique_ptr<transport::Stream>> streams_;
  transport::Task key_updater_;
  size_t attempts_since_answer_ = 0;
  bool was_held_back_ = false;
  bool has_heard_neighbor_ = false;
  Silence last_silence_ = Silence::none;
};

}  // namespace peregrine::session
