#include <map>

#include <fmt/format.h>

#include "handlers.hpp"
#include "peregrine/session/speaker.hpp"
#include "stored.hpp"

namespace peregrine::control {

namespace {

struct Target {
  session::Speaker& speaker;
  session::Neighbor& neighbor;
  std::string_view message;
  state::Lifetime lifetime;
};

std::string enable(const Target& target) {
  target.speaker.set_draining(target.neighbor, false, target.lifetime);
  target.speaker.enable(target.neighbor, target.lifetime);
  return target.neighbor.config().enabled ? "enabled" : "enabled, although the file has 'enabled: false'";
}

std::string disable(const Target& target) {
  target.speaker.disable(target.neighbor, target.message, target.lifetime);
  return "disabled";
}

std::string reset(const Target& target) {
  if (!target.neighbor.peering().admin().is_enabled()) {
    throw net::InvalidValue("the neighbor is disabled; enable it instead");
  }
  target.neighbor.peering().admin().reset(target.message, net::Clock::now());
  return "reset";
}

std::string refresh(const Target& target) {
  session::Session* session = target.neighbor.session();
  if (session == nullptr) {
    throw net::InvalidValue("the neighbor is not established: " + target.neighbor.diagnosis().why_down());
  }
  session->resend_routes();
  if (!session->parameters().negotiated.route_refresh) {
    return "sending our routes again; it does not offer route refresh, so only a reset gets its routes again";
  }
  session->request_routes();
  return "asked for its routes, and sending ours again";
}

std::string drain(const Target& target) {
  target.speaker.set_draining(target.neighbor, true, target.lifetime);
  return "draining; disable once traffic has moved, or undrain to go back";
}

std::string undrain(const Target& target) {
  const session::AdminControl& admin = target.neighbor.peering().admin();
  const bool was_draining = admin.is_draining();
  target.speaker.set_draining(target.neighbor, false, target.lifetime);
  return fmt::format("{}{}", was_draining ? "no longer draining" : "not draining",
                     admin.is_enabled() ? "" : ", but still disabled");
}

std::string undamp(const Target& target) {
  if (!target.neighbor.config().damping) {
    throw net::InvalidValue("the neighbor has no 'damping'");
  }
  if (session::Session* session = target.neighbor.session()) {
    session->clear_damping();
  }
  return "its flaps are forgotten";
}

struct Action {
  std::string_view name;
  std::string (*perform)(const Target&);
  bool takes_message = false;
  bool is_stored = false;
};

constexpr auto actions = std::to_array<Action>({
    {.name = "enable", .perform = enable, .is_stored = true},
    {.name = "disable", .perform = disable, .takes_message = true, .is_stored = true},
    {.name = "reset", .perform = reset, .takes_message = true},
    {.name = "refresh", .perform = refresh},
    {.name = "drain", .perform = drain, .is_stored = true},
    {.name = "undrain", .perform = undrain, .is_stored = true},
    {.name = "undamp", .perform = undamp},
});

// Neighbors that had the same outcome are named together.
class Outcomes {
 public:
  void add(const std::string& outcome, const std::string& name) { names_[outcome].push_back(name); }
  bool empty() const { return names_.empty(); }

  std::vector<std::string> sentences() const {
    constexpr size_t most_named = 4;
    std::vector<std::string> all;
    all.reserve(names_.size());
    for (const auto& [outcome, names] : names_) {
      all.push_back(names.size() > most_named ? fmt::format("{} neighbors: {}", names.size(), outcome)
                                              : fmt::format("neighbor{} {}: {}", names.size() > 1 ? "s" : "",
                                                            fmt::join(names, ", "), outcome));
    }
    return all;
  }

 private:
  std::map<std::string, std::vector<std::string>> names_;
};

// Those that the action does not suit are skipped, and only if that is all of them is it refused.
json::object act_on_each(const Action& action, const Selection& selection, Services& services, const Request& request) {
  Outcomes done;
  Outcomes refused;
  json::array affected;
  json::array skipped;
  for (session::Neighbor& neighbor : selection) {
    try {
      done.add(action.perform({services.speaker, neighbor, request.find("message").value_or(""), lifetime_in(request)}),
               neighbor.name());
      affected.emplace_back(neighbor.name());
    } catch (const net::InvalidValue& refusal) {
      if (selection.size() == 1) {
        throw;
      }
      // Not why each is down, which differs for all of them.
      const std::string_view why = refusal.what();
      refused.add(std::string(why.substr(0, why.find(':'))), neighbor.name());
      skipped.emplace_back(neighbor.name());
    }
  }
  if (done.empty()) {
    throw net::InvalidValue(fmt::format("{}", fmt::join(refused.sentences(), "; ")));
  }
  json::object answer{{"result", fmt::format("{}", fmt::join(done.sentences(), "; "))}};
  answer["affected"] = std::move(affected);
  answer["skipped"] = std::move(skipped);
  if (!refused.empty()) {
    json::array& warnings = answer["warnings"].emplace_array();
    for (const std::string& sentence : refused.sentences()) {
      warnings.emplace_back("skipped " + sentence);
    }
  }
  return answer;
}

}  // namespace

std::vector<std::string_view> neighbor_actions() {
  std::vector<std::string_view> names(actions.size());
  std::ranges::transform(actions, names.begin(), &Action::name);
  return names;
}

Reply act_on_neighbor(Services& services, const Request& request) {
  const Selection selection = select_neighbors(services, request.required("address"), request.find("vrf"));
  const std::string_view message = request.find("message").value_or("");
  if (message.size() > wire::max_shutdown_communication_size) {
    throw net::InvalidValue(fmt::format("the message has {} bytes, and can have at most {}", message.size(),
                                        wire::max_shutdown_communication_size));
  }
  const Action& action = *std::ranges::find(actions, request.required("action"), &Action::name);
  if (!message.empty() && !action.takes_message) {
    throw net::InvalidValue("a message goes only with disable or reset");
  }
  if (request.flag("permanent") && !action.is_stored) {
    throw net::InvalidValue(fmt::format("'{}' happens once, so it cannot be permanent", action.name));
  }
  json::object answer = act_on_each(action, selection, services, request);
  return action.is_stored ? once_stored(services, std::move(answer)) : Reply::of(std::move(answer));
}

}  // namespace peregrine::control
