// Which of an instance's routes leave it, and with which route targets (RFC 4364 4.3.1). It changes no table.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/evpn.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::rib {

struct LeakRules {
  net::RouteDistinguisher rd;
  std::vector<net::RouteTarget> import_targets;
  std::vector<net::RouteTarget> export_targets;
  policy::Policy import_policy = policy::Policy::accept();
  policy::Policy export_policy = policy::Policy::accept();
  std::optional<policy::Condition> suppressed;  // by aggregates that are summary-only

  net::Vni vni = 0;  // zero without EVPN
  bool derives_import_target = false;
  std::optional<uint16_t> target_asn;  // as net::vni_of_target() takes it

  bool operator==(const LeakRules&) const = default;
};

// What a VRF makes of one of its prefixes.
struct VrfExport {
  enum Outcome : uint8_t { accepted, no_path, not_its_own, suppressed, too_large, rejected, no_target };

  Outcome outcome = no_path;
  Path path{};
  net::Bytes attributes;  // with the targets
  net::RouteDistinguisher rd;
  std::optional<size_t> term;  // that has rejected it
};

class VrfExporter {
 public:
  explicit VrfExporter(const Rib& rib) : rib_(rib) {}

  // Valid until the next call.
  VrfExport export_of(const Table& table, PrefixId id, const LeakRules& rules, net::Asn local_asn, bool counts_hits);

 private:
  std::optional<Path> path_to_export(const Table& table, PrefixId id);
  bool write_with_targets(net::Bytes attributes, std::span<const net::RouteTarget> targets);

  const Rib& rib_;
  std::vector<RankedPath> ranked_;
  policy::Evaluator evaluator_;
  wire::AttributeEditor editor_;
  net::Writer exported_;
};

}  // namespace peregrine::rib
