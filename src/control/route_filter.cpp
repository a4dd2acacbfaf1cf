#include "route_filter.hpp"

#include "handlers.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/policy/conditions.hpp"
#include "peregrine/session/speaker.hpp"
#include "tables.hpp"

namespace peregrine::control {

namespace {

bool has_recorded_peer_in(const rib::Sources& sources, net::Asn asn) {
  for (size_t id = 0; id < sources.id_limit(); ++id) {
    if (const rib::Source& source = sources[static_cast<rib::SourceId>(id)];
        source.recorded && !source.retired && source.asn == asn) {
      return true;
    }
  }
  return false;
}

}  // namespace

Senders::Senders(Services& services, std::string_view selector, std::string_view vrf)
    : vrfs_(services.rib->vrfs()), is_everyone_(selects_all(selector)), asn_(selected_asn(selector)) {
  const rib::Sources& sources = services.rib->sources();
  if (is_everyone_ || (asn_ && has_recorded_peer_in(sources, *asn_))) {
    return;
  }
  if (!is_collective(selector)) {
    if (const auto name = key_in(services, selector, vrf);
        name.interface.empty() && name.vrf.empty() && sources.has_recorded(name.address)) {
      names_.insert(name);
      return;
    }
  }
  for (const session::Neighbor& neighbor : select_neighbors(services, selector, vrf)) {
    names_.insert(neighbor.config().key());
  }
}

bool Senders::contains(const rib::Source& source) const {
  if (!source.has_address()) {
    return false;
  }
  // An unnumbered neighbor goes by its interface alone.
  const std::string& vrf = vrfs_.name_of(source.instance);
  return is_everyone_ || source.asn == asn_ || names_.contains({source.address, source.link, vrf}) ||
         (!source.link.empty() && names_.contains({{net::IpVersion::v6}, source.link, vrf}));
}

RouteFilter::RouteFilter(Services& services, const Request& request)
    : rib_(*services.rib),
      local_asn_(services.config.router.public_asn()),
      query_(request),
      condition_(condition_in(request)) {
  if (const auto sender = request.find("neighbor")) {
    from_.emplace(services, *sender, vrf_of_tables(request));
  }
  if (const auto reason = request.find("reason")) {
    reason_ = net::trim(*reason);
  }
  const bool or_longer = request.flag("or-longer");
  if (or_longer || request.flag("or-shorter")) {
    if (!query_.prefix() || (or_longer && request.flag("or-shorter"))) {
      throw net::InvalidValue("give a prefix, and only one of 'or-longer' and 'or-shorter'");
    }
    if (or_longer) {
      within_ = query_.prefix();
    } else {
      around_ = query_.prefix();
    }
  }
}

bool RouteFilter::passes(const rib::Table& table, rib::PrefixId id, const rib::Path* path,
                         net::Bytes attributes) const {
  const net::Prefix prefix = table.prefix(id);
  if (!query_.fits(table.family()) || (within_ && !within_->contains(prefix)) ||
      (around_ && !prefix.contains(*around_)) || (query_.rd() && !query_.has_rd_of(table.family(), table.key(id)))) {
    return false;
  }
  const rib::Source* source = path != nullptr ? &rib_.sources()[path->source] : nullptr;
  if (from_ && (source == nullptr || !from_->contains(*source))) {
    return false;
  }
  if (reason_ && (source == nullptr || path->is_eligible() || reason_code(path->rejection, *source) != *reason_)) {
    return false;
  }
  const rib::TableKeys keys(table);
  policy::PolicyContext context{.family = table.family(), .local_asn = local_asn_, .rpki = rib_.rpki().get()};
  context.keys = &keys;
  policy::Item item{prefix, static_cast<uint32_t>(id)};
  return !condition_ || condition_->select(context, attributes, {&item, 1}) == 1;
}

}  // namespace peregrine::control
