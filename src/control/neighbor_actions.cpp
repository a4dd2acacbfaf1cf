#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {

namespace {

struct Target {
  session::Speaker& speaker;
  session::Neighbor& neighbor;
  std::string_view message;
};

std::string enable(const Target& target) {
  target.speaker.set_draining(target.neighbor.config().key(), false);
  target.neighbor.peering().admin().enable(net::Clock::now());
  return "enabled";
}

std::string disable(const Target& target) {
  target.neighbor.peering().admin().disable(target.message, net::Clock::now());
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
  target.speaker.set_draining(target.neighbor.config().key(), true);
  return "draining; disable it once traffic has moved, or enable it to go back";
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
};

constexpr auto actions = std::to_array<Action>({
    {"enable", enable},
    {"disable", disable, true},
    {"reset", reset, true},
    {"refresh", refresh},
    {"drain", drain},
    {"undamp", undamp},
});

}  // namespace

std::vector<std::string_view> neighbor_actions() {
  std::vector<std::string_view> names(actions.size());
  std::ranges::transform(actions, names.begin(), &Action::name);
  return names;
}

Reply act_on_neighbor(Services& services, const Request& request) {
  session::Neighbor& neighbor = find_neighbor(services, request.required("address"));
  const std::string_view message = request.find("message").value_or("");
  if (message.size() > wire::max_shutdown_communication_size) {
    throw net::InvalidValue(fmt::format("the message has {} bytes, and can have at most {}", message.size(),
                                        wire::max_shutdown_communication_size));
  }
  const Action& action = *std::ranges::find(actions, request.required("action"), &Action::name);
  if (!message.empty() && !action.takes_message) {
    throw net::InvalidValue("a message goes only with disable or reset");
  }
  const std::string outcome = action.perform({services.speaker, neighbor, message});
  return Reply::of({{"result", fmt::format("neighbor {}: {}", neighbor.name(), outcome)}});
}

}  // namespace peregrine::control
