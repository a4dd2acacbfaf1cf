#include "peregrine/daemon/predecessor.hpp"

#include <poll.h>

#include <fmt/core.h>

#include "peregrine/daemon/run_marker.hpp"
#include "peregrine/privsep/grants.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::daemon {
namespace {

constexpr std::string_view snapshot_magic = "Peregrine snapshot";

}  // namespace

void write_snapshot_header(net::SnapshotWriter& out, net::Time base) {
  out(snapshot_magic, net::snapshot_version, std::string_view(PEREGRINE_VERSION), this_boot(),
      base.time_since_epoch().count());
}

Predecessor::Predecessor(transport::Channel channel)
    : channel_(std::move(channel)), in_(std::bind_front(&Predecessor::next_chunk, this), net::Clock::now()) {}

void Predecessor::meet(const std::filesystem::path& config_path) {
  file_ = std::make_unique<config::Config>(config::load(config_path));
  transport::privileged::ask_for(privsep::Grants(*file_).lines());
  transport::privileged::seal();  // the snapshot is from a process that has read the network

  in_.require(net::text_of(in_.view()) == snapshot_magic);
  if (const auto format = in_.read<uint32_t>(); format != net::snapshot_version) {
    throw net::BadSnapshot(fmt::format("it has version {}, and this release reads {}", format, net::snapshot_version));
  }
  in_(version_);
  const auto [boot, base] = in_.read<std::pair<std::string, net::Clock::rep>>();
  if (boot == this_boot()) {  // or else the clock is another
    in_.set_base(net::Time(net::Clock::duration(base)));
  }
  in_(netlink_port_);
}

net::Bytes Predecessor::next_chunk(std::deque<int>& descriptors) {
  if (!channel_.receive(frame_)) {
    return {};
  }
  if (frame_.lacks_descriptors) {
    throw std::runtime_error("the new process has run out of descriptors");
  }
  for (transport::Descriptor& each : frame_.descriptors) {
    descriptors.push_back(each.number());
    each.release();
  }
  return frame_.bytes;
}

void Predecessor::tell(privsep::Progress progress, std::string_view text) const {
  channel_.send(std::array{static_cast<uint8_t>(progress)}, net::bytes_of(text));
}

// The parent speaks before the old process closes the channel.
bool Predecessor::has_handed_over() {
  const transport::Channel& parent = transport::privileged::parent();
  std::array<pollfd, 2> both{{{parent.number(), POLLIN, 0}, {channel_.number(), POLLIN, 0}}};
  while (poll(both.data(), both.size(), -1) <= 0) {
  }
  if (!parent.is_readable()) {
    return false;
  }
  if (transport::privileged::next_notice() != transport::Notice::handed_over) {
    throw std::runtime_error("the parent process has gone");
  }
  return true;
}

}  // namespace peregrine::daemon
