#include "peregrine/plan/flow_evidence.hpp"

#include <algorithm>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::plan {

bool FlowEvidence::find_destinations(const rib::Rib& running) {
  constexpr size_t rules_per_step = 2048;
  for (size_t count = 0; count < rules_per_step && family_index_ < net::flowspec_families.size(); ++count) {
    const rib::Table& table = running.table(net::flowspec_families[family_index_]);
    const auto id = static_cast<rib::PrefixId>(cursor_);
    if (const auto prefix =
            table.paths(id).empty() ? std::nullopt : net::flow_destination(table.key(id), table.facts().version)) {
      destinations_.try_emplace(*prefix);
      lengths_.set(prefix->length());
    }
    if (++cursor_ == table.id_limit()) {
      cursor_ = 0;
      ++family_index_;
    }
  }
  return family_index_ < net::flowspec_families.size();
}

bool FlowEvidence::takes(const rib::Rib& planned, const rib::Table& table, rib::PrefixId id) {
  const rib::Path* best = table.best(id);
  if (best == nullptr || destinations_.empty()) {
    return false;
  }
  const net::Prefix prefix = table.prefix(id);
  const auto first_within = destinations_.lower_bound(prefix);
  bool is_needed = first_within != destinations_.end() && prefix.contains(first_within->first);
  const net::Asn asn = wire::first_as(
      attribute_value(planned.attributes().as_received(best->attributes).bytes(), wire::AttributeCode::as_path));
  for (unsigned length = 0; length < prefix.length(); ++length) {
    const auto around = lengths_[length] ? destinations_.find({prefix.address(), length}) : destinations_.end();
    if (around != destinations_.end() && around->second.size() < Asns::capacity() &&
        std::ranges::count(around->second, asn) == 0) {
      around->second.push_back(asn);
      is_needed = true;
    }
  }
  return is_needed;
}

}  // namespace peregrine::plan
