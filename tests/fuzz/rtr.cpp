#include "peregrine/rtr/protocol.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

void run_rtr(net::Bytes input) {
  rtr::Protocol protocol(2);
  std::shared_ptr<const policy::Rpki> data;
  protocol.query();
  for (net::Reader reader(input);;) {
    rtr::Protocol::Event event = protocol.take(reader);
    if (auto* update = std::get_if<rtr::Update>(&event)) {
      const auto outcome = rtr::apply(data.get(), std::move(*update), protocol.version());
      if (outcome.index() != 0) {
        return;
      }
      const auto& next = std::get<rtr::Applied>(outcome).data;
      const bool is_same = policy::Rpki::difference(data.get(), next.get()).empty();
      require(!is_same || !data || data->vrps().digest() == next->vrps().digest(), "a change makes a difference");
      next->validate(prefix("10.0.0.0/24"), 1);
      next->verify(sequence({1, 2, 3}), {policy::AspaCheck::Kind::downstream});
      data = next;
      protocol.query();
    } else if (const auto* failure = std::get_if<rtr::Failure>(&event)) {
      require(net::is_utf8(failure->reason), "a failure can be shown");
      return;
    } else if (std::holds_alternative<rtr::Protocol::Incomplete>(event)) {
      return;
    }
  }
}

std::vector<Buffer> rtr_seeds() {
  const Buffer begin = pdu(3, 7);
  const Buffer end = pdu(7, 7, "00000005 00000e10 00000258 00001c20");
  return {
      join({begin, pdu(4, 0, "01081800 0a000000 00000001"), pdu(11, 0x100, "00000001 00000002"),
            pdu(6, 0, "01203000 20010db8000000000000000000000000 00000001"), end, pdu(0, 7, "00000006"), begin,
            pdu(4, 0, "00081800 0a000000 00000001"), pdu(11, 0, "00000001"), end, pdu(8, 0)}),
      join({pdu(3, 7, "", 0), pdu(7, 7, "00000005", 0)}),
      pdu(10, 2, "00000000 00000002 6869", 1),
  };
}

}  // namespace

Target rtr_target() {
  return {"rtr", run_rtr, rtr_seeds};
}

}  // namespace peregrine::test
