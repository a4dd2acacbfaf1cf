#include <bitset>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/open.hpp"
#include "peregrine/wire/update_decoder.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

// The numbers of the bits in the first two bytes of an input.
namespace trait {
constexpr size_t internal_sender = 0;
constexpr size_t two_octet_sender = 1;
constexpr size_t path_ids = 2;
constexpr size_t extended_next_hop = 3;
constexpr size_t strict = 4;
constexpr size_t in_confederation = 5;
constexpr size_t client_sender = 6;
constexpr size_t multiple_labels = 7;
constexpr size_t two_octet_listener = 8;
constexpr size_t internal_listener = 9;
constexpr size_t keeps_next_hop = 10;
constexpr size_t client_listener = 11;
}  // namespace trait

Buffer traits(std::initializer_list<size_t> numbers) {
  std::bitset<16> is_on;
  for (const size_t number : numbers) {
    is_on.set(number);
  }
  return big_endian(is_on.to_ulong(), 2);
}

// Whatever has been accepted, what we make of it must be flawless to the next router.
class Critic : public advertise::UpdateSink {
 public:
  explicit Critic(const wire::DecodeOptions& options) : decoder_(options) {}

  void send(net::PatchedSlice unpatched) override {
    const net::Slice messages = unpatched.patched();
    for (net::Bytes rest = messages.bytes; !rest.empty();) {
      const auto framed = wire::frame(rest);
      require(std::holds_alternative<wire::Message>(framed), "we send whole messages");
      const auto& sent = std::get<wire::Message>(framed);
      const wire::Update update = decoder_.decode(sent.body());
      require(update.faults.empty(), update.faults.empty() ? "" : "no fault, but " + update.faults[0].describe());
      rest = rest.subspan(sent.bytes.size());
    }
  }
  size_t backlog() const override { return 0; }
  void report_oversize(size_t /*prefixes*/) override {}
  void report_limit(net::Family /*family*/) override {}

 private:
  wire::UpdateDecoder decoder_;
};

void check_open(net::Bytes body) {
  const auto decoded = wire::Open::decode(body);
  if (const auto* open = std::get_if<wire::Open>(&decoded)) {
    const Buffer again = open->encode();
    const auto second = wire::Open::decode(net::Bytes(again).subspan(wire::header_size));
    require(std::holds_alternative<wire::Open>(second) && std::get<wire::Open>(second).asn == open->asn,
            "an OPEN survives being encoded again");
  }
}

void take_messages(net::Bytes stream, wire::UpdateDecoder& decoder, rib::AdjRibIn& routes) {
  for (auto framed = wire::frame(stream, UINT16_MAX); std::holds_alternative<wire::Message>(framed);
       framed = wire::frame(stream, UINT16_MAX)) {
    const auto& message = std::get<wire::Message>(framed);
    stream = stream.subspan(message.bytes.size());
    if (message.type == wire::MessageType::open) {
      check_open(message.body());
    } else if (message.type == wire::MessageType::notification) {
      require(net::is_utf8(wire::Notification::decode(message.body()).describe()), "a NOTIFICATION can be shown");
    } else if (message.type == wire::MessageType::route_refresh) {
      wire::decode_route_refresh(message.body());
    } else if (message.type == wire::MessageType::update) {
      const wire::Update update = decoder.decode(message.body());
      require(update.worst_fault == nullptr || !update.worst_fault->describe().empty(), "a fault can be shown");
      require(!update.resets_session() || update.worst_fault->notification, "a reset has its NOTIFICATION");
      for (const wire::Routes& some : update.routes) {
        wire::format_path(attribute_value(some.attributes, wire::AttributeCode::as_path));
        routes.apply(some);
      }
    }
  }
}

// Two bytes say what was negotiated, with the sender and with a listener. The sender's messages follow.
void run_bgp(net::Bytes input) {
  net::Reader reader(input);
  const std::bitset<16> is_on(reader.u16());
  const bool is_internal = is_on[trait::internal_sender];
  wire::UpdateDecoder decoder(
      {.four_octet_as = !is_on[trait::two_octet_sender],
       .path_ids = is_on[trait::path_ids] ? net::FamilySet::all() : net::FamilySet(),
       .extended_next_hop = is_on[trait::extended_next_hop] ? net::FamilySet::all() : net::FamilySet(),
       .internal = is_internal,
       .strict = is_on[trait::strict],
       .allow_as_set = true,
       .in_confederation = is_on[trait::in_confederation],
       .multiple_labels = is_on[trait::multiple_labels] ? net::FamilySet::all() : net::FamilySet()});

  static advertise::Pipeline pipeline(1);
  const auto settle = [] {
    while (pipeline.step({}) || pipeline.rib().reclaim_ids()) {
    }
  };
  {
    rib::AdjRibIn routes(
        pipeline.rib(),
        {.kind = is_internal || is_on[trait::in_confederation] ? rib::SourceKind::internal : rib::SourceKind::external,
         .asn = 64497,
         .bgp_identifier = 2},
        {.local_asn = 64496, .is_client = is_on[trait::client_sender]});
    take_messages(reader.rest(), decoder, routes);
    Critic critic({.four_octet_as = !is_on[trait::two_octet_listener],
                   .internal = is_on[trait::internal_listener],
                   .strict = true,
                   .allow_as_set = true,
                   .in_confederation = is_on[trait::internal_listener] && is_on[trait::in_confederation]});
    for (const net::Family family : {net::Family::ipv4_unicast, net::Family::ipv6_unicast, net::Family::ipv4_labeled,
                                     net::Family::ipv6_labeled, net::Family::ipv4_vpn, net::Family::ipv6_vpn}) {
      const wire::NextHop self{address(facts(family).version == net::IpVersion::v4 ? "192.0.2.1" : "2001:db8::1")};
      const advertise::Membership listener(
          pipeline.advertiser(),
          {.family = family,
           .local_asn = 64496,
           .internal = is_on[trait::internal_listener],
           .four_octet_as = !is_on[trait::two_octet_listener],
           .next_hop_mode = is_on[trait::keeps_next_hop] ? wire::NextHopMode::keep : wire::NextHopMode::self,
           .self = self,
           .is_client = is_on[trait::client_listener],
           .cluster_id = 1},
          {.sink = &critic, .asn = 7});
      while (pipeline.step({})) {
      }
    }
  }
  settle();
  require(pipeline.rib().attributes().size() == 0, "no attributes outlast their session");
}

std::vector<Buffer> bgp_seeds() {
  const Buffer usual = join({origin(), as_path({64497, 65536}), med(5), communities({7, 0xfbf00007}),
                             attribute(0xc0, 7, bytes("00010000 c0000202")), attribute(0xc0, 16, Buffer(8, 2)),
                             attribute(0xc0, 32, bytes("0000fbf0 00000065 00000007")),
                             attribute(0xc0, 35, bytes("00000007")), attribute(0xc0, 99, Buffer(3))});
  const Buffer inside =
      join({origin(), attribute(0x40, 2, bytes("03 01 0000fde9  01 02 00000007 00000008")), next_hop("192.0.2.2"),
            local_pref(7), attribute(0x80, 9, Buffer(4, 1)), attribute(0x80, 10, Buffer(8, 1))});
  const Buffer old =
      join({origin(), as_path({64497, 23456}, 2), next_hop("192.0.2.2"), attribute(0xc0, 7, bytes("5ba0 c0000202")),
            attribute(0xc0, 17, sequence({65536})), attribute(0xc0, 18, bytes("00010000 c0000202"))});
  const Buffer hops = join({octets(address("2001:db8::2")), octets(address("fe80::2"))});
  const Buffer vpn =
      attribute(0x80, 14, bytes("0001 80 0c 0000000000000000 c0000202 00 60 000641 0000fbf000000001 0a"));
  const Buffer labeled = attribute(0x80, 14, bytes("0001 04 04 c0000202 00 38 000640 000c81 0a  20 000031 0b"));
  const Buffer route = nlri("10.0.0.0/8");
  const wire::Capabilities offered{.multiprotocol = net::FamilySet::all(),
                                   .route_refresh = true,
                                   .four_octet_as = 65536,
                                   .role = wire::Role::peer,
                                   .extended_next_hop = {net::Family::ipv4_unicast},
                                   .graceful_restart = wire::GracefulRestart{.families = net::FamilySet::all()},
                                   .long_lived = wire::LongLived{{1, 1}},
                                   .add_path = {net::FamilySet::all()}};
  return {
      join({traits({}), wire::Open{65536, 90, 2, offered}.encode(), message(4, {}), message(5, bytes("0001 01 01"))}),
      join({traits({}), message(3, bytes("0609 0602 02 6869"))}),
      join({traits({trait::client_sender, trait::keeps_next_hop, trait::client_listener}),
            message(2, update_body(route, join({usual, next_hop("192.0.2.2")}), route))}),
      join({traits({trait::two_octet_listener}),
            message(2, update_body({}, join({usual, mp_reach(hops, nlri("2001:db8::/32"))}), {})),
            message(2, update_body({}, attribute(0x80, 15, bytes("0002 01 10 2001")), {}))}),
      join({traits({trait::internal_sender, trait::path_ids, trait::in_confederation, trait::internal_listener,
                    trait::client_listener}),
            message(2, update_body({}, inside, join({Buffer(4, 1), route})))}),
      join({traits({trait::multiple_labels, trait::keeps_next_hop}),
            message(2, update_body({}, join({usual, vpn}), {})),
            message(2, update_body({}, join({usual, labeled}), {})),
            message(2, update_body({}, attribute(0x80, 15, bytes("0001 04 20 800000 0a")), {}))}),
      join({traits({trait::two_octet_sender}), message(2, update_body({}, old, route))}),
  };
}

}  // namespace

Target bgp_target() {
  return {"bgp", run_bgp, bgp_seeds};
}

}  // namespace peregrine::test
