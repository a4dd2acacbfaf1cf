#include <fmt/core.h>

#include "handlers.hpp"
#include "message_json.hpp"
#include "neighbor_listing.hpp"
#include "paging.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {
namespace {

using namespace std::chrono_literals;

constexpr std::array add_path_modes{"", "receive", "send", "both"};

json::object describe_faults(const session::FaultLog& faults) {
  json::object counts;
  for (size_t cause = 0; cause < faults.counts().size(); ++cause) {
    if (faults.counts()[cause] > 0) {
      counts[wire::cause_table[cause].name] = faults.counts()[cause];
    }
  }
  return counts;
}

void describe_session(const session::Session& session, json::object& into) {
  const fsm::Negotiated& negotiated = session.parameters().negotiated;
  json::object families;
  size_t advertised = 0;
  for (const net::Family family : negotiated.families.members()) {
    const size_t sent = session.advertised_count(family);
    advertised += sent;
    families[snake_case(facts(family).name)] = {
        {"received", session.source().counts[family].received()},
        {"accepted", session.source().counts[family].accepted},
        {"advertised", sent},
        {"end_of_rib", session.has_end_of_rib(family)},
        {"add_path", or_null(add_path_modes[(negotiated.sends_path_ids.contains(family) ? 1 : 0) +
                                            (negotiated.takes_path_ids.contains(family) ? 2 : 0)])},
    };
  }
  json::array capabilities;
  for (const auto& [name, is_agreed] :
       {std::pair("four-octet-as", negotiated.four_octet_as && session.parameters().neighbor.version == 4),
        std::pair("route-refresh", negotiated.route_refresh),
        std::pair("extended-next-hop", !negotiated.takes_ipv6_next_hops.empty()),
        std::pair("multiple-labels", !negotiated.multiple_labels.empty()),
        std::pair("graceful-restart", negotiated.graceful_restart),
        std::pair("long-lived-graceful-restart", negotiated.long_lived),
        std::pair("enhanced-refresh", negotiated.enhanced_refresh),
        std::pair("extended-messages", negotiated.takes_extended_messages),
        std::pair("add-path", !negotiated.sends_path_ids.empty() || !negotiated.takes_path_ids.empty()),
        std::pair("role", session.parameters().neighbor.role && negotiated.peer.capabilities.role)}) {
    if (is_agreed) {
      capabilities.emplace_back(name);
    }
  }
  into["asn"] = negotiated.peer.asn;
  into["received"] = session.source().total().received();
  into["accepted"] = session.source().total().accepted;
  into["advertised"] = advertised;
  into["router_id"] = net::Address::v4(negotiated.peer.identifier).to_string();
  into["local_address"] = session.parameters().link.local_address.to_string();

  into["capabilities"] = std::move(capabilities);
  into["families"] = std::move(families);
  into["policy_error"] = or_null(session.parameters().policy_error);
  into["updates_received"] = session.updates_received();
  into["bytes_sent"] = session.bytes_sent();
  into["output_queue_bytes"] = session.backlog();
  if (const rib::FlapHistory* flaps = session.source().adj_rib_in->flaps()) {
    into["damped"] = flaps->suppressed_count();
  }
}

json::object describe_bfd(const bfd::Service::Monitor& monitor) {
  const bfd::Status& status = monitor.status();
  return {
      {"state", bfd::state_names[static_cast<size_t>(status.state)]},
      {"multihop", monitor.path().interface == 0},
      {"transmit_interval_ms", status.transmit_interval / 1ms},
      {"detection_time_ms", status.detection_time / 1ms},
      {"failures", status.failures},
      {"error", or_null(monitor.error())},
      {"why_down", or_null(monitor.why_down())},
  };
}

json::array describe_ao_keys(const session::Neighbor& neighbor) {
  const std::vector<transport::AoKeyUse> uses = neighbor.sockets().ao_key_use();
  json::array keys;
  for (const net::AoKey& key : neighbor.config().ao_keys) {
    const auto found = std::ranges::find_if(uses, [&](const transport::AoKeyUse& each) {
      return each.send_id == key.send_id && each.receive_id == key.receive_id;
    });
    const transport::AoKeyUse use = found != uses.end() ? *found : transport::AoKeyUse();
    keys.emplace_back(json::object{
        {"send_id", key.send_id},
        {"receive_id", key.receive_id},
        {"algorithm", key.algorithm_name()},
        {"sending", use.is_current},
        {"requested", use.is_rnext},
        {"good_segments", use.good_segments},
        {"bad_segments", use.bad_segments},
    });
  }
  return keys;
}

json::object describe_overrides(const session::Neighbor& neighbor, const config::AddedNeighbors& added) {
  const session::AdminState& state = neighbor.peering().admin().state();
  const auto lifetime = [](bool is_permanent) { return is_permanent ? "permanent" : "until-stop"; };
  json::object overrides;
  if (const auto entry = added.find(neighbor.config().key()); entry != added.end()) {
    overrides["added"] = lifetime(entry->second.is_permanent);
  }
  if (state.enabled) {
    overrides[*state.enabled ? "enabled" : "disabled"] = lifetime(state.is_enabled_permanent);
  }
  if (state.draining) {
    overrides["draining"] = lifetime(state.is_drain_permanent);
  }
  return overrides;
}

json::object describe(const session::Neighbor& neighbor, const config::AddedNeighbors& added, bool in_detail) {
  const config::Neighbor& config = neighbor.config();
  json::object description{
      {"name", neighbor.name()},
      {"address", or_null(neighbor.address().is_unspecified() ? "" : neighbor.address().to_string())},
      {"interface", or_null(config.interface)},
      {"vrf", or_null(config.vrf)},
      {"range", or_null(config.range ? config.range->to_string() : "")},
      {"asn", config.asn != config::any_external_as ? json::value(config.asn) : json::value()},
      {"description", or_null(config.description)},
      {"group", or_null(config.group)},
      {"version", config.version},
      {"state", name(neighbor.state())},
      {"enabled", neighbor.peering().admin().is_enabled()},
      {"draining", neighbor.peering().admin().is_draining()},
      {"overrides", describe_overrides(neighbor, added)},
      {"disable_message", or_null(neighbor.peering().admin().state().disable_message)},
      {"role", config.role ? json::value(name(*config.role)) : json::value()},
      {"tcp_md5", !config.password.empty()},
      {"tcp_ao", !config.ao_keys.empty()},
      {"tcp_ao_keys", describe_ao_keys(neighbor)},
      {"route_reflector_client", config.route_reflector_client},
      {"route_server_client", config.route_server_client},
      {"ttl_security", config.ttl_security},
      {"seconds_since_change", net::seconds_since(neighbor.peering().last_change())},
      {"sessions_established", neighbor.peering().sessions_established()},
      {"received", 0},
      {"accepted", 0},
      {"advertised", 0},
      {"stale", neighbor.peering().stale_routes().route_count()},
      {"bfd", neighbor.bfd() != nullptr ? describe_bfd(*neighbor.bfd()) : json::value()},
      {"why_down", or_null(neighbor.diagnosis().why_down())},
      {"warning", or_null(neighbor.diagnosis().warning())},
      {"last_error", or_null(neighbor.diagnosis().last_error())},
      {"update_errors", describe_faults(neighbor.peering().faults())},
  };
  describe_last_errors(neighbor.peering(), in_detail, description);
  if (const session::Session* session = neighbor.session()) {
    describe_session(*session, description);
    description["hold_time"] = neighbor.peering().connections().hold_time() / 1s;
  }
  return description;
}

}  // namespace

Reply show_neighbors(Services& services, const Request& request) {
  const std::vector<config::NeighborName> keys = listed_neighbors(services, request);
  const bool in_detail = keys.size() == 1 && !selects_all(request.find("address").value_or("all"));
  return {[&services, keys, in_detail, next = size_t{0}](json::object& line) mutable {
    json::array& some = line["neighbors"].emplace_array();
    for (; next < keys.size() && some.size() < items_per_line; ++next) {
      if (const session::Neighbor* neighbor = services.speaker.find(keys[next])) {
        some.emplace_back(describe(*neighbor, added_neighbors(services.config), in_detail));
      }
    }
    return next < keys.size() ? Reply::Status::more : Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
