// `add-neighbor` and `remove-neighbor`.
#include <cctype>

#include <fmt/format.h>

#include "handlers.hpp"
#include "peregrine/control/selector.hpp"
#include "peregrine/session/speaker.hpp"
#include "stored.hpp"

namespace peregrine::control {
namespace {

// A mistyped address must not pass for the name of an interface.
config::NeighborName key_of_added(const Services& services, const Request& request) {
  const std::string_view text = request.required("address");
  const config::NeighborName key = key_in(services, text, request.find("vrf"));
  if (key.address.is_unspecified() && !key.interface.empty() &&
      std::isdigit(static_cast<unsigned char>(key.interface.front())) != 0) {
    throw net::InvalidValue(text, "an IP address, or the name of an interface");
  }
  return key;
}

config::AddedNeighbor added_neighbor_in(const Request& request) {
  const auto keys = request.find("keys");
  json::object entry = keys ? config::parse_neighbor_keys(*keys) : json::object();
  for (const std::string_view name : {"group", "asn", "name", "description"}) {
    if (const auto value = request.find(name); value && !entry.emplace(name, *value).second) {
      throw net::InvalidValue(fmt::format("'{}' is also among the keys; keep one of them", name));
    }
  }
  return config::AddedNeighbor::of(std::move(entry), request.flag("permanent"));
}

Reply await_amendment(Services& services, Reloads::Amendment change, std::string done) {
  return {[&services, result = services.reloads.amend(std::move(change)), done = std::move(done),
           stored = std::optional<Reply>()](json::object& line) mutable {
    if (!result->finished) {
      return Reply::Status::waiting;
    }
    if (!result->errors.empty()) {
      describe_refusal(*result, line);
      return Reply::Status::finished;
    }
    if (!stored) {
      stored = once_stored(
          services, {{"result", done}, {"warnings", json::array(result->warnings.begin(), result->warnings.end())}});
    }
    return stored->next(line);
  }};
}

}  // namespace

Reply add_neighbor(Services& services, const Request& request) {
  const config::NeighborName key = key_of_added(services, request);
  const auto add = [key, neighbor = added_neighbor_in(request),
                    replaces = request.flag("replace")](config::AddedNeighbors& added) {
    if (added.contains(key) && !replaces) {
      throw net::InvalidValue(key.to_string() + " has been added already; --replace gives it other keys");
    }
    added[key] = neighbor;
  };
  return await_amendment(services, add, "added " + key.to_string());
}

Reply remove_neighbors(Services& services, const Request& request) {
  const std::string_view selector = request.required("address");
  std::vector<config::NeighborName> keys = suspended_neighbors(services.config);
  std::erase_if(keys, [&](const config::NeighborName& key) {
    return is_collective(selector) || key != key_in(services, selector, request.find("vrf"));
  });
  const Selection selection = keys.empty() ? select_neighbors(services, selector, request.find("vrf")) : Selection();
  for (const session::Neighbor& neighbor : selection) {
    if (added_neighbors(services.config).contains(neighbor.config().key())) {
      keys.push_back(neighbor.config().key());
    }
  }
  if (keys.empty()) {
    throw net::InvalidValue(fmt::format("{} is defined by the file; remove it there and reload, or 'disable' it",
                                        net::printable(net::trim(selector))));
  }
  std::string done = "removed " + (keys.size() == 1 ? keys[0].to_string() : fmt::format("{} neighbors", keys.size()));
  if (keys.size() < selection.size()) {
    done += fmt::format("; {} of the file's stay", selection.size() - keys.size());
  }
  const auto remove = [keys](config::AddedNeighbors& added) {
    for (const config::NeighborName& key : keys) {
      if (added.erase(key) == 0) {
        throw net::InvalidValue(key.to_string() + " has just ceased to be an added neighbor");
      }
    }
  };
  return await_amendment(services, remove, std::move(done));
}

}  // namespace peregrine::control
