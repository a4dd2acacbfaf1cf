#include "handlers.hpp"
#include "peregrine/rtr/validator.hpp"
#include "peregrine/session/routing.hpp"

namespace peregrine::control {
namespace {

void add_counts(const policy::Rpki* data, json::object& into) {
  into["vrps"] = data != nullptr ? data->vrps().size() : 0;
  into["aspas"] = data != nullptr ? data->aspas().size() : 0;
}

json::object describe(const rtr::Client& client) {
  json::object source{{"source", client.config().endpoint().to_string()}, {"state", client.state()}};
  add_counts(client.data().get(), source);
  if (const auto serial = client.protocol().serial()) {
    source["version"] = client.protocol().version();
    source["serial"] = *serial;
  }
  if (client.data()) {
    source["seconds_since_update"] = net::seconds_since(client.updated());
  }
  source["last_error"] = or_null(client.last_error());
  return source;
}

json::object describe(const rtr::FileSource& file) {
  json::object source{{"source", file.path().string()}, {"state", file.last_error().empty() ? "loaded" : "unreadable"}};
  add_counts(file.loaded().data.get(), source);
  source["expired"] = file.loaded().expired;
  source["last_error"] = or_null(file.last_error());
  return source;
}

}  // namespace

Reply show_rpki(Services& services, const Request& /*request*/) {
  json::array sources;
  if (const auto& file = services.validator.file()) {
    sources.emplace_back(describe(*file));
  }
  for (const rtr::Client& client : services.validator.clients()) {
    sources.emplace_back(describe(client));
  }
  json::object answer{{"sources", std::move(sources)}};
  add_counts(services.routing.rib().rpki().get(), answer);
  return Reply::of(std::move(answer));
}

}  // namespace peregrine::control
