#include "peregrine/bmp/messages.hpp"

namespace peregrine::bmp {

namespace {

enum class Type : uint8_t { route_monitoring, statistics, peer_down, peer_up, initiation, termination };

// RFC 7854 4.9.
enum DownReason : uint8_t {
  local_with_notification = 1,
  local_with_event = 2,
  remote_with_notification = 3,
  remote_without_data = 4,
  local_with_tlvs = 6,  // RFC 9069 5.3
};

constexpr uint8_t bmp_version = 3;
constexpr uint8_t local_instance_peer = 2;
constexpr uint8_t loc_rib_peer = 3;
constexpr uint8_t ipv6_flag = 0x80;

template <typename Body>
void write_message(net::Writer& out, Type type, Body body) {
  const size_t start = out.size();
  out.u8(bmp_version);
  out.u32(0);
  out.u8(static_cast<uint8_t>(type));
  body();
  const size_t length = out.size() - start;
  out.patch_u16(start + 1, length >> 16);
  out.patch_u16(start + 3, length & UINT16_MAX);
}

void write_padded(net::Writer& out, const net::Address& address) {
  if (address.is_v4()) {
    out.u64(0);
    out.u32(0);
  }
  address.write(out);
}

void write_peer(net::Writer& out, const Peer& peer, uint8_t flags, net::WallTime time) {
  const uint8_t type = peer.link != 0 || peer.vrf_table != 0 ? local_instance_peer : 0;
  out.u8(peer.is_loc_rib ? loc_rib_peer : type);
  out.u8(flags | (peer.address.is_v4() ? 0 : ipv6_flag));
  out.u32(peer.vrf_table);
  out.u32(peer.link);
  write_padded(out, peer.address);
  out.u32(peer.asn);
  out.u32(peer.identifier);
  out.u32(net::unix_seconds(time));
  out.u32(time.time_since_epoch() % std::chrono::seconds(1) / std::chrono::microseconds(1));
}

void write_text(net::Writer& out, uint16_t type, std::string_view text) {
  out.u16(type);
  out.u16(text.size());
  out.bytes(net::bytes_of(text));
}

// RFC 9069 5.2.1.
void write_table_name(net::Writer& out, std::string_view name = "global") {
  write_text(out, 3, name);
}

}  // namespace

void write_initiation(net::Writer& out, std::string_view name, std::string_view description) {
  write_message(out, Type::initiation, [&] {
    write_text(out, 1, description);
    write_text(out, 2, name);
  });
}

void write_termination(net::Writer& out) {
  write_message(out, Type::termination, [&] {
    out.u16(1);  // the reason
    out.u16(2);
    out.u16(0);  // administratively closed
  });
}

void write_peer_up(net::Writer& out, const Peer& peer, const Session& session) {
  write_message(out, Type::peer_up, [&] {
    write_peer(out, peer, 0, session.since);
    write_padded(out, session.local.address);
    out.u16(session.local.port);
    out.u16(session.remote_port);
    out.bytes(session.sent_open);
    out.bytes(session.received_open);
    if (peer.is_loc_rib) {
      write_table_name(out);
    } else if (!session.vrf.empty()) {
      write_table_name(out, session.vrf);
    }
  });
}

void write_peer_down(net::Writer& out, const Peer& peer, const fsm::action::SessionDown& down) {
  write_message(out, Type::peer_down, [&] {
    write_peer(out, peer, 0, std::chrono::system_clock::now());
    if (down.notification) {
      out.u8(down.is_by_neighbor ? remote_with_notification : local_with_notification);
      out.bytes(down.notification->encode());
    } else if (down.is_by_neighbor) {
      out.u8(remote_without_data);
    } else {
      out.u8(local_with_event);
      out.u16(0);  // no event is named
    }
  });
}

void write_loc_rib_down(net::Writer& out, const Peer& peer) {
  write_message(out, Type::peer_down, [&] {
    write_peer(out, peer, 0, std::chrono::system_clock::now());
    out.u8(local_with_tlvs);
    write_table_name(out);
  });
}

void write_statistics(net::Writer& out, const Peer& peer, std::span<const Statistic> statistics) {
  write_message(out, Type::statistics, [&] {
    write_peer(out, peer, 0, std::chrono::system_clock::now());
    out.u32(statistics.size());
    for (const auto& [gauge, family, value] : statistics) {
      out.u16(static_cast<uint8_t>(gauge));
      out.u16(family ? 11 : 8);
      if (family) {
        write_family(out, *family);
      }
      out.u64(value);
    }
  });
}

void write_monitoring(net::Writer& out, const Peer& peer, uint8_t flags, net::Bytes updates, net::WallTime time) {
  for (net::Reader reader(updates); !reader.empty();) {
    const size_t length = net::Reader(reader.peek().subspan(16)).u16();
    write_message(out, Type::route_monitoring, [&] {
      write_peer(out, peer, flags, time);
      out.bytes(reader.take(length));
    });
  }
}

}  // namespace peregrine::bmp
