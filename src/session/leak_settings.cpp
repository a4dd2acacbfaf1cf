#include "peregrine/session/leak_settings.hpp"

#include <utility>

#include "peregrine/config/vrf.hpp"

namespace peregrine::session {

std::map<std::string, rib::LeakRules> leak_rules(const config::Config& config) {
  const auto rules_of = [&](const config::Vrf& vrf, const std::optional<policy::Condition>& suppressed) {
    return rib::LeakRules{vrf.rd,
                          vrf.import_targets,
                          vrf.export_targets,
                          vrf.import_policy,
                          vrf.export_policy,
                          suppressed,
                          vrf.vni,
                          vrf.vni != 0 && vrf.derives_import_target,
                          config.evpn.target_asn};
  };
  std::map<std::string, rib::LeakRules> rules;
  for (const auto& [name, vrf] : config.vrfs) {
    rules[name] = rules_of(*vrf, vrf->suppressed);
  }
  if (config.default_vrf) {
    rules[""] = rules_of(*config.default_vrf, config.suppressed);
  }
  return rules;
}

rib::Leaker::Settings leak_settings(const config::Config& config, const rib::Vrfs& vrfs) {
  rib::Leaker::Settings settings{.local_asn = config.router.public_asn(), .installs_labeled = config.kernel.install};
  for (auto& [name, rules] : leak_rules(config)) {
    settings.rules[vrfs.instance_of(name)] = std::move(rules);
  }
  return settings;
}

}  // namespace peregrine::session
