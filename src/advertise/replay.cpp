#include "peregrine/advertise/replay.hpp"

namespace peregrine::advertise {

std::vector<Attempt> Replay::run(const Membership& member, rib::PrefixId id) {
  if (!receivers_ || (*receivers_)[0].profile != member.profile()) {
    receivers_.emplace(std::vector<Receivers::Entry>{{member.profile(), member.adj_rib_out().recipient()}},
                       rib_.sources());
  }
  const Receivers& receivers = *receivers_;
  const ExportIds& ids = member.ids();
  const net::Prefix prefix = ids.table().prefix(ids.prefix_of(id));
  if (receivers.profile().originates_default && ids.prefix_of(id) == rib::Table::default_route) {
    return id == rib::Table::default_route ? std::vector{attempt(receivers, prefix, nullptr)} : std::vector<Attempt>();
  }

  std::vector<rib::OfferedPath> paths;
  ids.list_paths(receivers.profile(), id, nullptr, paths);
  std::vector<Attempt> attempts;
  for (const rib::OfferedPath& each : paths) {
    attempts.push_back(attempt(receivers, prefix, &each.path));
    if (attempts.back().withheld == Withheld::no || attempts.back().withheld == Withheld::oversize) {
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

Attempt Replay::attempt(const Receivers& receivers, const net::Prefix& prefix, const rib::Path* path) {
  offers_.reset(rib_, rib_.rpki().get());
  if (path != nullptr) {
    offers_.add(prefix, *path);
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
  if (encoder.fits(prefix)) {
    result.attributes = net::copy_of(attributes);
  } else {
    result.withheld = Withheld::oversize;
  }
  return result;
}

}  // namespace peregrine::advertise
