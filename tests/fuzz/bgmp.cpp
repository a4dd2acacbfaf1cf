#include "peregrine/bgmp/hosts.hpp"
#include "peregrine/bgmp/machine.hpp"
#include "peregrine/bgmp/tree.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

class FuzzedRouter : public bgmp::Machine::Host {
 public:
  FuzzedRouter() {
    tree_.add_peer(peer_, {1, peer_});
    tree_.add_peer(address("192.0.2.3"), {1, address("192.0.2.3")});
    tree_.set_route(prefix("0.0.0.0/0"), bgmp::Topology::Route{address("192.0.2.3")});
    tree_.set_route(prefix("10.0.0.0/8"), bgmp::Topology::Route());
  }

  void take_packet(net::Bytes bytes) {
    for (const bgmp::GroupRecord& record : bgmp::records_in(bytes)) {
      hosts_.take(2, 1, record, net::never);
    }
    if (const auto packet = bgmp::Packet::parse(bytes); packet && packet->may_be_forwarded()) {
      Buffer copy = net::copy_of(bytes);
      packet->prepare_for_next_hop(copy, true);
      require(bgmp::Packet::parse(copy).has_value(), "a packet survives being forwarded");
    }
  }

  void finish() {
    hosts_.settle(tree_, {});
    tree_.settle();
    tree_.remove_peer(peer_);
    hosts_.settle(tree_, net::never);
    tree_.settle();
    require(tree_.entries().empty(), "no entry outlasts those who asked for it");
  }

 private:
  std::optional<std::string> connect() override { return std::nullopt; }
  void send(bgmp::Side /*side*/, Buffer messages) override {
    require(bgmp::frame(messages).index() == 0, "we send whole messages");
  }
  void close(bgmp::Side /*side*/) override {}
  void on_up(bgmp::Side /*side*/, const net::Address& /*identifier*/) override {}
  void on_down(const std::string& /*reason*/) override {}
  void on_error(const std::string& /*words*/) override {}
  void on_changes(std::span<const bgmp::Change> changes) override {
    for (const bgmp::Change& change : changes) {
      const Buffer again = bgmp::encode_updates({&change, 1});
      require(changes_in(bgmp::decode_update(net::Bytes(again).subspan(bgmp::header_size)).attributes) ==
                  std::vector{change},
              "a change survives being encoded again");
      tree_.take(peer_, change);
    }
    tree_.settle();
  }

  net::Address peer_ = address("192.0.2.2");
  bgmp::Hosts hosts_;
  bgmp::Tree tree_{address("192.0.2.1"), [](const bgmp::PeerOrInterior&, const bgmp::Change&) {}, hosts_};
};

// As a peer's stream, as a packet, and as a report of either version with its checksums made right.
void run_bgmp(net::Bytes input) {
  FuzzedRouter router;
  bgmp::Machine machine(router, {{90, address("192.0.2.1")}}, 1);
  machine.start({});
  machine.on_connected(bgmp::Side::outgoing, {});
  machine.on_input(bgmp::Side::outgoing, input, {});
  router.take_packet(input);
  if (input.size() >= 4 && input.size() < 1400) {
    router.take_packet(bgmp::membership_packet(address("10.0.0.2"), address("224.0.0.22"), input));
    router.take_packet(bgmp::membership_packet(address("fe80::2"), address("ff02::16"), input));
  }
  router.finish();
}

std::vector<Buffer> bgmp_seeds() {
  using enum bgmp::Change::Kind;
  const bgmp::Channel one{prefix("234.1.1.1/32"), prefix("10.0.0.1/32")};
  const std::vector<bgmp::Change> changes{{join, one},
                                          {poison_reverse, one, 1},
                                          {join, {prefix("234.1.0.0/16")}},
                                          {prune, one},
                                          {forwarder_preference, {prefix("0.0.0.0/0")}, 9},
                                          {join, {prefix("ff3e::1/128"), prefix("2001:db8::/32")}}};
  return {
      test::join({bytes("0010 0100 01 01 001e 0a000009 02 02 80 00  0004 0400"), encode_updates(changes),
                  bytes("0006 0300 830a")}),
      bytes("22 00 0000 0000 0002  05 00 0001 ea010101 0a000001  04 00 0000 ea010102"),
      bytes("8f 00 0000 0000 0001  04 00 0000 ff3e003020010db80000000000000001"),
      bytes(
          "60000000 0008 11 09 20010db8000000000000000000000001 ff3e0000000000000000000000000001 0001 0001 0008 0000"),
  };
}

}  // namespace

Target bgmp_target() {
  return {"bgmp", run_bgmp, bgmp_seeds};
}

}  // namespace peregrine::test
