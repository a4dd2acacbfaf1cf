#include "peregrine/rib/vrf_exporter.hpp"

#include <algorithm>

#include "peregrine/rib/leak_sources.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::rib {
namespace {

bool is_from_vpn(const Source& source, const Path& path) {
  return source.leak == Leak::by_target && LeakOrigin::of(path.path_id()).id.has_value();
}

}  // namespace

// The best of those that are not from another table of ours, whatever has been leaked from there.
std::optional<Path> VrfExporter::path_to_export(const Table& table, PrefixId id) {
  const Path* best = table.best(id);
  if (best == nullptr || rib_.sources()[best->source].leak == Leak::none) {
    return table.copy_of_best(id);
  }
  ranked_.clear();
  table.rank(id, ranked_);
  const auto first = std::ranges::find_if(ranked_, [this](const RankedPath& each) {
    const Source& source = rib_.sources()[each.path.source];
    return source.leak == Leak::none || is_from_vpn(source, each.path);
  });
  return first != ranked_.end() ? first->path : *best;
}

VrfExport VrfExporter::export_of(const Table& table, PrefixId id, const LeakRules& rules, net::Asn local_asn,
                                 bool counts_hits) {
  const std::optional<Path> path = path_to_export(table, id);
  if (!path) {
    return {.outcome = VrfExport::no_path};
  }
  const Source& source = rib_.sources()[path->source];
  if (source.leak != Leak::none || source.recorded) {
    return {.outcome = VrfExport::not_its_own};
  }
  const AttributeStore& store = rib_.attributes();
  policy::PolicyContext context = source.context(store.as_received(path->attributes).bytes(), rib_.rpki().get());
  context.family = table.family();
  context.local_asn = context.prepended_asn = local_asn;
  policy::Item item{table.prefix(id)};
  if (rules.suppressed && rules.suppressed->select(context, store[path->attributes].bytes(), {&item, 1}) > 0) {
    return {.outcome = VrfExport::suppressed};
  }
  if (!write_with_targets(store[path->attributes].bytes(), rules.export_targets)) {
    return {.outcome = VrfExport::too_large};
  }
  const policy::Evaluation evaluation = evaluator_.run(rules.export_policy, context, exported_.view(), {&item, 1});
  if (counts_hits) {
    evaluation.count_hits(rules.export_policy);
  }
  const policy::Verdict& verdict = evaluation.verdicts.front();
  if (verdict.action == policy::Action::reject) {
    return {.outcome = VrfExport::rejected, .term = verdict.term};
  }
  if (wire::targets_in(verdict.attributes).empty()) {
    return {.outcome = VrfExport::no_target};
  }
  return {VrfExport::accepted, *path, verdict.attributes, verdict.chosen.rd.value_or(rules.rd)};
}

// RFC 4364 4.3.1: a customer must not choose the VPNs that its routes go to.
bool VrfExporter::write_with_targets(net::Bytes attributes, std::span<const net::RouteTarget> targets) {
  constexpr auto code = wire::AttributeCode::extended_communities;
  editor_.assign(attributes);
  editor_.remove_extended_communities(net::RouteTarget::is_one);
  editor_.replace(code, [&](net::Writer& out) {
    out.bytes(editor_.value(code));
    std::ranges::for_each(targets, [&](net::RouteTarget target) { out.u64(target.value); });
  });
  return editor_.write(exported_);
}

}  // namespace peregrine::rib
