#include "support/pace.hpp"

#include "peregrine/evpn/vtep.hpp"
#include "peregrine/plan/dry_run.hpp"

namespace peregrine::test {
namespace {

TEST_F(Pace, OfADryRun) {
  transport::Loop loop;
  transport::Closer closer(loop);
  session::Routing routing(loop);
  const kernel::Host host(routing.rib().pool());
  const kernel::Fib fib(routing.rib(), routing.pipeline().resolver(), host);
  state::StateFile state_file(loop);
  const session::Speaker speaker(loop, closer, routing, host.interfaces(), state_file, [] {});
  const session::Originator originator(routing.rib());
  const evpn::Vtep vtep(loop, routing.pipeline(), speaker, host.interfaces(), state_file);
  const mrt::Loader loader(loop, routing.rib());
  rib::AdjRibIn source(routing.rib(), {.kind = rib::SourceKind::external, .recorded = true},
                       {.local_asn = 64496, .policy = long_policy()});
  announce_routes(source);

  const auto config = std::make_shared<config::Config>(config::parse("router: {asn: 64496, id: 192.0.2.1}", "a.yaml"));
  plan::Forecast forecast;
  plan::DryRun dry_run({*config, routing.rib(), speaker, originator, loader, host, fib, vtep}, config, {}, {},
                       forecast);
  expect_all_judged_in_short_steps([&] { return dry_run.step(); });
}

}  // namespace
}  // namespace peregrine::test
