#include "message_json.hpp"

#include <fmt/format.h>

#include "handlers.hpp"
#include "open_json.hpp"
#include "peregrine/bgp1/translation.hpp"
#include "route_json.hpp"

namespace peregrine::control {
namespace {

using session::TraceEvent;
using wire::AttributeCode;

template <typename Key>
json::array list_prefixes(const std::vector<Key>& prefixes) {
  json::array list;
  for (const Key& prefix : prefixes) {
    list.emplace_back(prefix.to_string());
  }
  return list;
}

// The arrays have an item for each route.
json::object describe_routes(const wire::Routes& routes, bool has_path_ids) {
  json::array prefixes;
  json::array path_ids;
  json::array labels;
  const bool has_labels = traits(routes.family).has_labels && !routes.is_withdrawal();
  for (const wire::Nlri& nlri : routes.nlri) {
    prefixes.emplace_back(routes.route_key(nlri).to_string());
    path_ids.emplace_back(nlri.path_id);
    if (has_labels) {
      labels.emplace_back(list_labels(routes.labels_of(nlri)));
    }
  }
  json::object described{{"family", facts(routes.family).name}, {"prefixes", std::move(prefixes)}};
  if (has_path_ids) {
    described["path_ids"] = std::move(path_ids);
  }
  if (has_labels) {
    described["label_stacks"] = std::move(labels);
  }
  if (!routes.is_withdrawal()) {
    describe_attributes(routes.family, routes.attributes, described);
  }
  return described;
}

// Those that the routes are not shown with, since the decoder has dropped them or merged them into others.
json::array list_other_attributes(net::Reader body, const wire::Update& update) {
  wire::AttributeCodeSet shown;
  shown.set(static_cast<size_t>(AttributeCode::mp_reach_nlri), update.faults.empty());
  shown.set(static_cast<size_t>(AttributeCode::mp_unreach_nlri), update.faults.empty());
  for (const wire::Routes& routes : update.routes) {
    for (net::Reader reader(routes.attributes); !reader.empty();) {
      shown.set(static_cast<size_t>(wire::Attribute::read(reader).code));
    }
  }
  json::array others;
  body.skip(body.u16());
  for (net::Reader reader(body.take(body.u16())); !reader.empty();) {
    if (const auto attribute = wire::Attribute::read(reader);
        reader.ok() && !shown[static_cast<size_t>(attribute.code)]) {
      shown.set(static_cast<size_t>(attribute.code));
      others.push_back({{"code", static_cast<int>(attribute.code)},
                        {"name", wire::attribute_name(attribute.code)},
                        {"flags", attribute.flags},
                        {"value", net::hex(attribute.value)}});
    }
  }
  return others;
}

void describe_fault(const wire::Fault& fault, json::object& into) {
  into["error"] = fault.describe();
  into["handling"] = wire::handling_names[static_cast<size_t>(fault.handling)];
}

void describe_update(net::Bytes body, const wire::DecodeOptions& options, json::object& into) {
  wire::UpdateDecoder decoder(options);
  const wire::Update update = decoder.decode(body);
  json::array withdrawn;
  json::array announced;
  for (const wire::Routes& routes : update.routes) {
    (routes.is_withdrawal() ? withdrawn : announced)
        .emplace_back(describe_routes(routes, options.path_ids.contains(routes.family)));
  }
  into["withdrawn"] = std::move(withdrawn);
  into["announced"] = std::move(announced);
  if (update.end_of_rib) {
    into["end_of_rib"] = facts(*update.end_of_rib).name;
  }
  if (json::array others = list_other_attributes(net::Reader(body), update); !others.empty()) {
    into["other_attributes"] = std::move(others);
  }
  if (update.worst_fault != nullptr) {
    describe_fault(*update.worst_fault, into);
  }
}

void describe_notification(net::Bytes body, json::object& into) {
  const auto notification = wire::Notification::decode(body);
  into["code"] = notification.error.code;
  into["subcode"] = notification.error.subcode;
  into["meaning"] = notification.describe();
}

// RFC 2918 3, RFC 7313 3.2.
void describe_refresh(net::Reader body, json::object& into) {
  constexpr std::array subtypes{"request", "begin", "end", "unknown"};
  const uint16_t afi = body.u16();
  into["subtype"] = subtypes[std::min<size_t>(body.u8(), subtypes.size() - 1)];
  into["family"] = name_family(afi, body.u8());
}

void describe_bgp4(const TraceEvent& event, json::object& into) {
  const net::Bytes body = net::Bytes(event.message).subspan(wire::header_size);
  switch (wire::MessageType{event.type}) {
    case wire::MessageType::open:
      describe_open(body, into);
      break;
    case wire::MessageType::update:
      describe_update(body, event.options, into);
      break;
    case wire::MessageType::notification:
      describe_notification(body, into);
      break;
    case wire::MessageType::route_refresh:
      describe_refresh(net::Reader(body), into);
      break;
    case wire::MessageType::keepalive:
      break;
  }
}

void describe_bgp1_update(net::Bytes body, json::object& into) {
  const auto [update, error] = bgp1::decode_update(body, std::nullopt);
  json::array withdrawn;
  json::array announced;
  const std::string_view family = facts(net::Family::ipv4_unicast).name;
  if (!update.unreachable.empty()) {
    withdrawn.push_back({{"family", family}, {"prefixes", list_prefixes(update.unreachable)}});
  }
  if (!update.reachable.empty()) {
    json::object routes{{"family", family}, {"prefixes", list_prefixes(update.reachable)}};
    describe_attributes(bgp1::attributes_of(update), routes);
    announced.emplace_back(std::move(routes));
  }
  into["withdrawn"] = std::move(withdrawn);
  into["announced"] = std::move(announced);
  if (error) {
    into["error"] = bgp1::Notification::about_update(*error, {}).describe();
  }
}

// RFC 1105 3.
void describe_bgp1(const TraceEvent& event, json::object& into) {
  const auto message = std::get<bgp1::Message>(bgp1::frame(event.message));
  if (message.type == bgp1::Type::open) {
    into["version"] = 1;
    into["asn"] = net::Reader(message.body).u16();
    into["hold_time"] = message.hold_time;
  } else if (message.type == bgp1::Type::update) {
    describe_bgp1_update(message.body, into);
  } else if (message.type == bgp1::Type::notification) {
    const auto notification = bgp1::Notification::decode(message.body);
    into["code"] = static_cast<int>(notification.opcode);
    into["meaning"] = notification.describe();
  } else if (message.type == bgp1::Type::open_confirm) {
    into["type"] = "open-confirm";
  }
}

json::object describe_moment(net::WallTime time) {
  const auto age = std::chrono::system_clock::now() - time;
  return {{"time", format_time(time)}, {"age_seconds", std::max<int64_t>(age / std::chrono::seconds(1), 0)}};
}

json::value describe_kept(const std::optional<TraceEvent>& notification, bool with_bytes) {
  if (!notification) {
    return nullptr;
  }
  json::object described = describe_moment(notification->time);
  describe_message(*notification, with_bytes, described);
  described.erase("type");
  return described;
}

json::value describe_kept(const std::optional<session::MalformedUpdate>& update, bool with_bytes) {
  if (!update) {
    return nullptr;
  }
  json::object described = describe_moment(update->time);
  describe_fault(update->fault, described);
  described["prefixes"] = list_prefixes(update->prefixes);
  described["length"] = update->message.size();
  if (with_bytes) {
    described["hex"] = net::hex(update->message);
  }
  return described;
}

}  // namespace

void describe_message(const TraceEvent& event, bool with_bytes, json::object& into) {
  into["type"] = event.type != 0 ? message_type_names[event.type - 1] : "invalid";
  into["length"] = event.message.size();
  if (event.type == 0) {
    into["error"] = "the header is invalid";
  } else if (event.version == 4) {
    describe_bgp4(event, into);
  } else {
    describe_bgp1(event, into);
  }
  if (with_bytes || into.contains("error")) {
    into["hex"] = net::hex(event.message);
  }
}

void describe_last_errors(const session::Peering& peering, bool with_bytes, json::object& neighbor) {
  neighbor["last_notification_received"] = describe_kept(peering.tap().last_notification_received(), with_bytes);
  neighbor["last_notification_sent"] = describe_kept(peering.tap().last_notification_sent(), with_bytes);
  neighbor["last_malformed_update"] = describe_kept(peering.faults().last_malformed(), with_bytes);
}

}  // namespace peregrine::control
