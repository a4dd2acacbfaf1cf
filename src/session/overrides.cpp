#include "peregrine/session/overrides.hpp"

#include <boost/json/value.hpp>
#include <spdlog/spdlog.h>

namespace peregrine::session {
namespace {

constexpr std::string_view overrides_section = "neighbors";

std::string_view action_for(bool enabled) {
  return enabled ? "enable" : "disable";
}

std::string override_key(const config::NeighborName& name, std::string_view action) {
  return fmt::format("{} {}", name.to_string(), action);
}

void store_override(state::StateFile& file, const std::string& key, net::Asn asn, std::string_view message,
                    bool is_permanent) {
  boost::json::object value;
  if (asn != 0) {
    value["asn"] = asn;
  }
  if (!message.empty()) {
    value["message"] = message;
  }
  file.put(overrides_section, key, value, is_permanent ? state::Lifetime::permanent : state::Lifetime::until_stop);
}

// The state is left as it was if this throws.
void read_override(std::string_view action, const boost::json::object& value, bool is_permanent, AdminState& state) {
  const boost::json::value* asn = value.if_contains("asn");
  const boost::json::value* message = value.if_contains("message");
  if ((asn != nullptr && !asn->is_int64()) || (message != nullptr && !message->is_string())) {
    throw net::InvalidValue("its 'asn' or 'message' is of the wrong type");
  }
  if (action == "drain") {
    state.draining = true;
    state.is_drain_permanent = is_permanent;
  } else if ((action == "enable" || action == "disable") && !state.enabled) {
    state.enabled = action == "enable";
    state.is_enabled_permanent = is_permanent;
    state.disable_message = message != nullptr ? std::string(message->get_string()) : "";
  } else {
    throw net::InvalidValue("its action is unknown, or contradicts another entry");
  }
  if (asn != nullptr) {
    state.last_asn = static_cast<net::Asn>(asn->get_int64());
  }
}

}  // namespace

void Overrides::restore() {
  file_.restore(overrides_section,
                [this](std::string_view key, const boost::json::object& value, state::Lifetime lifetime) {
                  const size_t space = key.rfind(' ');
                  const auto name = config::NeighborName::parse(key.substr(0, space));
                  const std::string_view action = space != std::string_view::npos ? key.substr(space + 1) : "";
                  if (key != override_key(name, action)) {  // or else it could never be erased
                    throw net::InvalidValue("it is not a neighbor and an action, as we write them");
                  }
                  read_override(action, value, lifetime == state::Lifetime::permanent, states_[name]);
                });
}

bool Overrides::has_any(const config::NeighborName& name) const {
  const auto found = states_.find(name);
  return found != states_.end() && found->second.has_overrides();
}

std::vector<config::NeighborName> Overrides::names() const {
  std::vector<config::NeighborName> names;
  for (const auto& [name, state] : states_) {
    if (state.has_overrides()) {
      names.push_back(name);
    }
  }
  return names;
}

void Overrides::set_enabled(const config::Neighbor& neighbor, bool enabled, std::string_view message,
                            state::Lifetime lifetime) {
  AdminState& state = states_[neighbor.key()];
  if (enabled == neighbor.enabled) {
    end_enabled(neighbor.key(), state);
    return;
  }
  state.enabled = enabled;
  state.is_enabled_permanent |= lifetime == state::Lifetime::permanent;
  if (!message.empty()) {
    state.disable_message = message;
  }
  store_override(file_, override_key(neighbor.key(), action_for(enabled)), state.last_asn, state.disable_message,
                 state.is_enabled_permanent);
}

void Overrides::set_draining(const config::NeighborName& name, bool draining, state::Lifetime lifetime) {
  AdminState& state = states_[name];
  state.is_drain_permanent = draining && (state.is_drain_permanent || lifetime == state::Lifetime::permanent);
  const bool was_draining = std::exchange(state.draining, draining);
  if (draining) {
    store_override(file_, override_key(name, "drain"), state.last_asn, {}, state.is_drain_permanent);
  } else if (was_draining) {
    file_.erase(overrides_section, override_key(name, "drain"));
  }
}

void Overrides::follow(const config::Neighbor& configured) {
  if (AdminState& state = states_[configured.key()]; state.enabled == configured.enabled) {
    spdlog::info("neighbor {}: the command '{}' has ended, since the file now says the same", configured.title(),
                 action_for(configured.enabled));
    end_enabled(configured.key(), state);
  }
}

void Overrides::forget(const config::NeighborName& name) {
  end_enabled(name, states_[name]);
  set_draining(name, false, state::Lifetime::until_stop);
  states_.erase(name);
}

void Overrides::end_enabled(const config::NeighborName& name, AdminState& state) {
  if (const std::optional<bool> enabled = std::exchange(state.enabled, std::nullopt)) {
    file_.erase(overrides_section, override_key(name, action_for(*enabled)));
  }
  state.is_enabled_permanent = false;
  state.disable_message.clear();
}

}  // namespace peregrine::session
