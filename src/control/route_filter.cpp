#include "route_filter.hpp"

#include "handlers.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/policy/conditions.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {

bool is_named(const rib::Source& source, const config::NeighborName& name) {
  return source.link == name.interface &&
         (source.address == name.address || (name.address.is_unspecified() && !name.interface.empty()));
}

config::NeighborName find_sender(Services& services, std::string_view text) {
  const auto name = services.speaker.key_for(text);
  return name.interface.empty() && services.rib->sources().has_recorded(name.address)
             ? name
             : find_neighbor(services, text).config().key();
}

RouteFilter::RouteFilter(Services& services, const Request& request)
    : rib_(*services.rib), local_asn_(services.config.router.public_asn()), condition_(condition_in(request)) {
  if (const auto sender = request.find("neighbor")) {
    from_ = find_sender(services, *sender);
  }
  if (const auto reason = request.find("reason")) {
    reason_ = net::trim(*reason);
  }
  const bool or_longer = request.flag("or-longer");
  if (or_longer || request.flag("or-shorter")) {
    const auto text = request.find("prefix");
    if (!text || (or_longer && request.flag("or-shorter"))) {
      throw net::InvalidValue("give a prefix, and only one of 'or-longer' and 'or-shorter'");
    }
    if (or_longer) {
      within_ = net::Prefix::parse_or_host(*text);
    } else {
      around_ = net::Prefix::parse_or_host(*text);
    }
  }
}

bool RouteFilter::passes(const net::Prefix& prefix, const rib::Path* path, net::Bytes attributes) const {
  if ((within_ && !within_->contains(prefix)) || (around_ && !prefix.contains(*around_))) {
    return false;
  }
  const rib::Source* source = path != nullptr ? &rib_.sources()[path->source] : nullptr;
  if (from_ && (source == nullptr || source->is_local() || !is_named(*source, *from_))) {
    return false;
  }
  if (reason_ && (source == nullptr || path->is_eligible() || reason_code(path->rejection, *source) != *reason_)) {
    return false;
  }
  const policy::PolicyContext context{
      .family = unicast_family(prefix.version()), .local_asn = local_asn_, .rpki = rib_.rpki().get()};
  policy::Item item{prefix};
  return !condition_ || condition_->select(context, attributes, {&item, 1}) == 1;
}

}  // namespace peregrine::control
