// `rpki PREFIX`: the VRPs that cover it, and where each comes from.
#include <map>

#include "handlers.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/rtr/validator.hpp"

namespace peregrine::control {
namespace {

struct CoveringVrp {
  uint8_t length;
  net::Asn asn;
  uint8_t max_length;

  // The most specific first.
  bool operator<(const CoveringVrp& other) const {
    return std::tie(other.length, asn, max_length) < std::tie(length, other.asn, other.max_length);
  }
};

struct VrpOrigins {
  json::array sources;
  bool is_in_use = false;
};

template <typename Visit>
void for_each_vrp(const policy::Rpki* data, const net::Prefix& prefix, Visit visit) {
  if (data != nullptr) {
    data->vrps().for_each_covering(
        prefix, [&](const net::PrefixRanges::Match& vrp) { visit(CoveringVrp{vrp.length, vrp.value, vrp.longest}); });
  }
}

std::map<CoveringVrp, VrpOrigins> find_vrps(const Services& services, const net::Prefix& prefix) {
  std::map<CoveringVrp, VrpOrigins> found;
  const auto add_source = [&](const policy::Rpki* data, const std::string& name) {
    for_each_vrp(data, prefix, [&](const CoveringVrp& vrp) { found[vrp].sources.emplace_back(name); });
  };
  const rtr::Validator& validator = services.validator;
  if (const auto& file = validator.file()) {
    add_source(file->data().get(), file->path().string());
  }
  for (const rtr::Client& client : validator.clients()) {
    add_source(client.data().get(), client.config().endpoint().to_string());
  }
  if (const auto& slurm = validator.slurm()) {
    add_source(&slurm->loaded().exceptions->assertions(), "slurm");
  }
  for_each_vrp(services.rib->rpki().get(), prefix, [&](const CoveringVrp& vrp) { found[vrp].is_in_use = true; });
  return found;
}

}  // namespace

Reply show_vrps(Services& services, const Request& request) {
  const auto prefix = net::Prefix::parse_or_host(request.required("prefix"));
  const policy::Rpki* data = services.rib->rpki().get();
  json::array vrps;
  for (auto& [vrp, origins] : find_vrps(services, prefix)) {
    vrps.push_back({{"prefix", net::Prefix(prefix.address(), vrp.length).to_string()},
                    {"max_length", vrp.max_length},
                    {"asn", vrp.asn},
                    {"allows_length", prefix.length() <= vrp.max_length},
                    {"in_use", origins.is_in_use},
                    {"sources", std::move(origins.sources)}});
  }
  json::object answer{{"prefix", prefix.to_string()}, {"has_data", data != nullptr}, {"vrps", std::move(vrps)}};
  if (const auto text = request.find("origin-as")) {
    const net::Asn origin = net::parse_asn(*text);
    const auto state = data != nullptr ? data->validate(prefix, origin) : policy::OriginState::not_found;
    answer["origin_as"] = origin;
    answer["state"] = policy::origin_state_names[static_cast<size_t>(state)];
  }
  return Reply::of(std::move(answer));
}

}  // namespace peregrine::control
