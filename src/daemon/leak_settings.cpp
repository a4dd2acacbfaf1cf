#include "peregrine/daemon/leak_settings.hpp"

#include "peregrine/config/vrf.hpp"

namespace peregrine::daemon {
namespace {

rib::LeakRules leak_rules(const config::Vrf& vrf, const std::optional<policy::Condition>& suppressed) {
  return {vrf.rd, vrf.import_targets, vrf.export_targets, vrf.import_policy, vrf.export_policy, suppressed};
}

}  // namespace

rib::Leaker::Settings leak_settings(const config::Config& config, const rib::Vrfs& vrfs) {
  rib::Leaker::Settings settings{.local_asn = config.router.public_asn(), .installs_labeled = config.kernel.install};
  for (const auto& [name, vrf] : config.vrfs) {
    settings.rules[vrfs.instance_of(name)] = leak_rules(*vrf, vrf->suppressed);
  }
  if (config.default_vrf) {
    settings.rules[rib::default_instance] = leak_rules(*config.default_vrf, config.suppressed);
  }
  return settings;
}

}  // namespace peregrine::daemon
