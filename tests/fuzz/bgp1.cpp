#include "peregrine/bgp1/translation.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

// What we take in, we must be able to pass on to another neighbor.
void pass_on(const bgp1::Update& update) {
  const Buffer canonical = attributes_of(update);
  wire::AttributeList attributes;
  attributes.assign(canonical);
  for (const net::Prefix& network : update.reachable) {
    if (bgp1::why_refused(network, attributes, 0).empty()) {
      const Buffer sent = bgp1::translate_updates(message(2, update_body({}, canonical, nlri(network.to_string()))),
                                                  {.asn = 1, .link = bgp1::Link::internal}, address("192.0.2.1"));
      const auto again = bgp1::decode_update(std::get<bgp1::Message>(bgp1::frame(sent)).body, std::nullopt);
      require(!again.error && again.update.reachable == std::vector{network}, "a route survives being passed on");
    }
  }
}

void run_bgp1(net::Bytes input) {
  bgp1::Machine machine({.asn = 1, .link = bgp1::Link::up, .enforce_first_as = false});
  machine.start();
  machine.on_connected({});
  require(machine.on_input(input, {}) <= input.size(), "no more is used than there is");
  const bgp1::Outcome outcome = machine.take_outcome();
  std::ranges::for_each(outcome.updates, pass_on);
  for (net::Bytes rest = outcome.output.view(); !rest.empty();) {
    const auto framed = bgp1::frame(rest);
    require(std::holds_alternative<bgp1::Message>(framed), "we send whole messages");
    rest = rest.subspan(bgp1::header_size + std::get<bgp1::Message>(framed).body.size());
  }
}

std::vector<Buffer> bgp1_seeds() {
  return {bytes(
      "ffff 000c 0101 001e 0002 0200  ffff 0008 0105 001e  ffff 0008 0104 001e"
      "ffff 0021 0102 001e c0000202 02 020002 050000 0002 0a000000 0000 ac100000 ffff  ffff 000c 0103 001e 0004 0001")};
}

}  // namespace

Target bgp1_target() {
  return {"bgp1", run_bgp1, bgp1_seeds};
}

}  // namespace peregrine::test
