#include "peregrine/advertise/replay.hpp"

#include "peregrine/wire/update_encoder.hpp"

namespace peregrine::advertise {

std::vector<Attempt> Replay::run(const Advertiser::Membership& member, rib::PrefixId id) {
  const ExportProfile& profile = member.profile();
  Exporter& exporter = exporter_ && exporter_->profile() == profile ? *exporter_ : exporter_.emplace(profile);
  if (profile.originates_default && member.units().prefix_of(id) == rib::Table::default_route) {
    return id == rib::Table::default_route ? std::vector{attempt(exporter, member, id, nullptr)}
                                           : std::vector<Attempt>();
  }
  std::vector<rib::RankedPath> paths;
  member.units().list_paths(profile, id, paths);
  std::vector<Attempt> attempts;
  for (const rib::RankedPath& each : paths) {
    attempts.push_back(attempt(exporter, member, id, &each.path));
    if (attempts.back().withheld == Withheld::no || attempts.back().withheld == Withheld::oversize) {
      break;
    }
  }
  return attempts;
}

std::optional<Attempt> Replay::last_sent(const Advertiser::Membership& member, rib::PrefixId id) {
  std::vector<Attempt> attempts = is_pending(member, id) ? std::vector<Attempt>() : run(member, id);
  return !attempts.empty() && attempts.back().withheld == Withheld::no ? std::optional(std::move(attempts.back()))
                                                                       : std::nullopt;
}

bool Replay::is_pending(const Advertiser::Membership& member, rib::PrefixId id) {
  const rib::PathSlots* slots = member.units().slots();
  return member.dirty().contains(id) || (slots != nullptr && slots->is_behind(member.units().prefix_of(id)));
}

Attempt Replay::attempt(Exporter& exporter, const Advertiser::Membership& member, rib::PrefixId id,
                        const rib::Path* path) {
  const ExportProfile& profile = exporter.profile();
  const Recipient& recipient = member.adj_rib_out().recipient();
  Attempt result{path != nullptr ? std::optional(*path) : std::nullopt};
  bool is_exported = false;
  selection_.add(exporter, member.units().prefix_of(id), path, 0);
  selection_.run(exporter, rib_.rpki().get(), policy::Hits::ignored,
                 [&](rib::SourceId source, std::span<policy::Item> items) {
                   is_exported = true;
                   const auto prepends = exporter.steering().prepends_for(recipient.asn);
                   if (lineage_of(rib_.sources(), source) == lineage_of(rib_.sources(), recipient.source)) {
                     result.withheld = Withheld::own_route;
                   } else if (exporter.next_hop() == recipient.address || !prepends) {
                     result.withheld = prepends ? Withheld::own_next_hop : Withheld::hidden;
                   } else {
                     wire::UpdateEncoder encoder = profile.encoder();
                     encoder.begin_announcements(exporter.steered_attributes(*prepends));
                     if (net::Writer sent; encoder.fits(items.front().prefix)) {
                       exporter.steered_attributes(*prepends).write(sent);
                       result.attributes = net::copy_of(sent.view());
                     } else {
                       result.withheld = Withheld::oversize;
                     }
                   }
                 });
  result.withheld = is_exported ? result.withheld : selection_.withheld();
  result.objection = result.withheld == Withheld::inexpressible ? exporter.objection() : "";
  result.term =
      path != nullptr && (is_exported || result.withheld == Withheld::export_policy) ? exporter.term() : nullptr;
  return result;
}

}  // namespace peregrine::advertise
