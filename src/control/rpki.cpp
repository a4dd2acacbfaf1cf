#include "handlers.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/rtr/validator.hpp"

namespace peregrine::control {
namespace {

void add_counts(const policy::Rpki* data, json::object& into) {
  into["vrps"] = data != nullptr ? data->vrps().size() : 0;
  into["aspas"] = data != nullptr ? data->aspas().size() : 0;
}

json::object describe(const rtr::Client& client) {
  json::object source{{"source", client.config().endpoint().to_string()}, {"kind", "cache"}, {"state", client.state()}};
  add_counts(client.data().get(), source);
  if (const auto serial = client.protocol().serial()) {
    source["version"] = client.protocol().version();
    source["serial"] = *serial;
  }
  if (client.data()) {
    source["seconds_since_update"] = net::seconds_since(client.updated());
    source["age_seconds"] = net::seconds_since(client.updated());
  }
  source["skipped"] = client.skipped();
  source["last_error"] = or_null(client.last_error());
  return source;
}

json::object describe(const rtr::FileSource& file) {
  json::object source{{"source", file.path().string()}, {"kind", "file"}, {"state", file.state()}};
  add_counts(file.data().get(), source);
  if (file.loaded().data) {
    source["age_seconds"] = file.loaded().age().count();
  }
  source["expired"] = file.loaded().expired;
  source["skipped"] = file.loaded().skipped;
  source["last_error"] = or_null(file.last_error());
  return source;
}

// The files are one source, since they are accepted or refused together.
json::object describe(const rtr::SlurmSource& slurm, size_t filtered_vrps) {
  std::string names;
  for (const std::filesystem::path& path : slurm.loaded().paths) {
    names += (names.empty() ? "" : ", ") + path.string();
  }
  json::object source{
      {"source", names}, {"kind", "slurm"}, {"state", slurm.last_error().empty() ? "loaded" : "refused"}};
  add_counts(&slurm.loaded().exceptions->assertions(), source);
  source["filters"] = slurm.loaded().exceptions->filter_count();
  source["filtered_vrps"] = filtered_vrps;
  source["last_error"] = or_null(slurm.last_error());
  return source;
}

}  // namespace

Reply show_rpki(Services& services, const Request& request) {
  if (request.find("prefix")) {
    return show_vrps(services, request);
  }
  if (request.find("origin-as")) {
    throw net::InvalidValue("'origin-as' needs a prefix");
  }
  json::array sources;
  if (const auto& file = services.validator.file()) {
    sources.emplace_back(describe(*file));
  }
  for (const rtr::Client& client : services.validator.clients()) {
    sources.emplace_back(describe(client));
  }
  if (const auto& slurm = services.validator.slurm()) {
    sources.emplace_back(describe(*slurm, services.validator.filtered_vrps()));
  }
  json::object answer{{"sources", std::move(sources)}};
  add_counts(services.rib->rpki().get(), answer);
  return Reply::of(std::move(answer));
}

}  // namespace peregrine::control
