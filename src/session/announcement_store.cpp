#include "peregrine/session/announcement_store.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/net/text.hpp"
#include "peregrine/wire/attribute_text.hpp"

namespace peregrine::session {
namespace {

net::Duration unix_time() {
  return std::chrono::floor<net::Duration>(std::chrono::system_clock::now().time_since_epoch());
}

std::string entry_name(const RouteKey& key) {
  return fmt::format("{} {}", key.to_string(), facts(key.family).name);
}

RouteKey parse_entry_name(std::string_view name) {
  const size_t space = name.rfind(' ');
  if (space == std::string_view::npos) {
    throw net::InvalidValue(name, "a prefix and a family");
  }
  return RouteKey::parse(net::parse_family(name.substr(space + 1)), name.substr(0, space));
}

// Null for none.
boost::json::value configured_value(const config::OriginatedRoute* route) {
  if (route == nullptr) {
    return nullptr;
  }
  boost::json::object keys = route_as_keys(*route);
  if (route->condition) {
    keys["conditional"] = true;
  }
  return keys;
}

boost::json::object stored_value(const Announcement& announcement) {
  boost::json::object value{{"route", route_as_keys(announcement)}};
  if (announcement.deadline != net::never) {
    const auto left = std::chrono::floor<net::Duration>(announcement.deadline - net::Clock::now());
    value["lease_ms"] = announcement.lease.count();
    value["expires_at_ms"] = (unix_time() + left).count();
  }
  return value;
}

net::Duration stored_time(const boost::json::value& milliseconds, net::Duration most) {
  return std::clamp(net::Duration(milliseconds.as_int64()), net::Duration(), most);
}

Announcement parse_stored(const RouteKey& key, const boost::json::object& value) {
  const boost::json::object& keys = value.at("route").as_object();
  wire::AttributeBuilder attributes;
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    if (const boost::json::value* text = keys.if_contains(field.name)) {
      attributes.set(field, text->as_string());
    }
  }
  Announcement announcement{attributes.build(key.prefix, traits(key.family).has_group_prefixes)};
  if (traits(key.family).has_labels) {
    announcement.labels = net::LabelStack::parse(keys.at("label").as_string());
  }
  announcement.discard = traits(key.family).is_installed && keys.contains("discard") && keys.at("discard").as_bool();
  if (const boost::json::value* end = value.if_contains("expires_at_ms")) {
    // A clock that was set back cannot make a lease longer than it was.
    const net::Duration now = unix_time();
    announcement.lease = stored_time(value.at("lease_ms"), Announcement::longest_lease);
    announcement.deadline = net::Clock::now() + (stored_time(*end, now + announcement.lease) - now);
  }
  return announcement;
}

}  // namespace

boost::json::object route_as_keys(const Announcement& announcement) {
  boost::json::object keys;
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    if (const net::Bytes value = attribute_value(announcement.attributes, field.code); !value.empty()) {
      keys[field.name] = field.format(value);
    }
  }
  if (!announcement.labels.empty()) {
    keys["label"] = announcement.labels.to_string();
  }
  if (announcement.discard) {
    keys["discard"] = true;
  }
  return keys;
}

boost::json::object route_as_keys(const config::OriginatedRoute& entry) {
  return route_as_keys(Announcement{entry.attributes, entry.labels, entry.discard});
}

std::string AnnouncementStore::section() const {
  return originator_.vrf().empty() ? "announcements" : "announcements@" + originator_.vrf();
}

void AnnouncementStore::restore() {
  state_.restore(section(), std::bind_front(&AnnouncementStore::restore_entry, this));
  if (const size_t count = originator_.announcements().size(); count > 0) {
    spdlog::info("restored {} announcement(s) from {}", count, state_.path().string());
  }
}

void AnnouncementStore::restore_entry(std::string_view name, const boost::json::object& value,
                                      state::Lifetime lifetime) {
  const RouteKey key = parse_entry_name(name);
  Announcement announcement = parse_stored(key, value);
  announcement.is_permanent = lifetime == state::Lifetime::permanent;
  if (announcement.deadline <= net::Clock::now()) {
    state_.erase(section(), name);
    return;
  }
  const boost::json::value* was_configured = value.if_contains("configured");
  if (configured_value(originator_.configured(key)) !=
      (was_configured != nullptr ? *was_configured : boost::json::value())) {
    throw net::InvalidValue("its entry in 'originate' has changed");
  }
  originator_.announce({&key, 1}, std::make_shared<const Announcement>(std::move(announcement)));
}

void AnnouncementStore::update(const RouteKey& key) {
  const Announcements::Shared announcement = originator_.announcements().unheld(key);
  if (!announcement) {
    state_.erase(section(), entry_name(key));
    return;
  }
  if (std::exchange(last_, announcement) != announcement) {
    last_value_ = stored_value(*announcement);
  }
  if (const config::OriginatedRoute* configured = originator_.configured(key)) {
    last_value_["configured"] = configured_value(configured);
  } else {
    last_value_.erase("configured");
  }
  state_.put(section(), entry_name(key), last_value_,
             announcement->is_permanent ? state::Lifetime::permanent : state::Lifetime::until_stop);
}

}  // namespace peregrine::session
