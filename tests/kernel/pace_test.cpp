#include "support/pace.hpp"

#include "peregrine/kernel/fib.hpp"

namespace peregrine::test {
namespace {

TEST_F(Pace, OfInstalling) {
  rib::Rib rib;
  rib::Resolver resolver(rib);
  const kernel::Host host(rib.pool());
  rib::AdjRibIn source(rib, {.kind = rib::SourceKind::external}, {.local_asn = 64496});
  announce_routes(source);
  kernel::Fib fib(rib, resolver, host);
  fib.configure({.install = true, .export_policy = long_policy()}, kernel::TableAndMetric{254, 20}, false);
  expect_all_judged_in_short_steps([&] {
    fib.step();
    return fib.gather_work();
  });
}

}  // namespace
}  // namespace peregrine::test
