#include "peregrine/advertise/replay.hpp"

namespace peregrine::advertise {
namespace {

bool fits(const wire::UpdateEncoder& encoder, const rib::Table& table, rib::PrefixId id,
          const net::LabelStack& labels) {
  if (table.has_plain_prefixes()) {
    return encoder.fits(table.prefix(id));
  }
  return table.has_labels() ? encoder.fits(wire::LabeledKey{table.key(id), labels}) : encoder.fits(table.key(id));
}

}  // namespace

std::vector<Attempt> Replay::run(const Membership& member, rib::PrefixId id) {
  if (!receivers_ || (*receivers_)[0].profile != member.profile()) {
    receivers_.emplace(std::vector<Receivers::Entry>{{member.profile(), member.adj_rib_out().recipient()}},
                       rib_.sources());
  }
  const Receivers& receivers = *receivers_;
  const ExportIds& ids = member.ids();
  const rib::Table& table = ids.table();
  if (receivers.profile().originates_default && ids.prefix_of(id) == rib::Table::default_route) {
    return id == rib::Table::default_route ? std::vector{attempt(receivers, table, id, nullptr)}
                                           : std::vector<Attempt>();
  }

  std::vector<rib::OfferedPath> paths;
  ids.list_paths(receivers.profile(), id, nullptr, paths);
  std::vector<Attempt> attempts;
  for (const rib::OfferedPath& each : paths) {
    attempts.push_back(attempt(receivers, table, ids.prefix_of(id), &each));
    if (const Withheld why = attempts.back().withheld;
        why == Withheld::no || why == Withheld::oversize || why == Withheld::no_membership) {
      break;
    }
  }
  return attempts;
}

std::optional<Attempt> Replay::last_sent(const Membership& member, rib::PrefixId id) {
  std::vector<Attempt> attempts = is_pending(member, id) ? std::vector<Attempt>() : run(member, id);
  return !attempts.empty() && attempts.back().withheld == Withheld::no ? std::optional(std::move(attempts.back()))
                                                                       : std::nullopt;
}

bool Replay::is_pending(const Membership& member, rib::PrefixId id) {
  const rib::PathSlots* slots = member.ids().slots();
  return member.is_pending(id) || (slots != nullptr && slots->is_behind(member.ids().prefix_of(id)));
}

Attempt Replay::attempt(const Receivers& receivers, const rib::Table& table, rib::PrefixId id,
                        const rib::OfferedPath* offered) {
  const net::Prefix prefix = table.prefix(id);
  const rib::Path* path = offered != nullptr ? &offered->path : nullptr;
  const policy::OneKey keys(table.has_plain_prefixes() ? net::Bytes() : table.key(id));
  offers_.reset(rib_, rib_.rpki().get());
  offers_.set_keys(&keys);
  if (path != nullptr) {
    offers_.add(prefix, {offered, 1});
    if (table.has_labels()) {
      offers_.set_local_label(table.local_label(id));
    }
  } else {
    offers_.add_default(prefix);
  }
  sets_.reset(1);
  const Exports& exports = exporter_.run(offers_, receivers, sets_);

  Attempt result{path != nullptr ? std::optional(*path) : std::nullopt};
  if (const auto& refusal = exports.last_refusal) {
    result.withheld = refusal->why;
    result.term = refusal->term ? receivers.profile().policy.describe(*refusal->term) : "";
    result.refusal_reason = refusal->refusal_reason;
    return result;
  }
  const net::Bytes attributes = exports.attributes_of(exports.announcements.front());
  wire::UpdateEncoder encoder = receivers.profile().encoder();
  encoder.begin_announcements(attributes);
  result.labels = exports.labels_of(exports.items.front());
  if (fits(encoder, table, id, result.labels)) {
    result.attributes = net::copy_of(attributes);
  } else {
    result.withheld = Withheld::oversize;
  }
  return result;
}

}  // namespace peregrine::advertise
