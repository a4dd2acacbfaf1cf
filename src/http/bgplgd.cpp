// The requests of OpenBGPD's bgplgd that Alice-LG makes.

#include <boost/json.hpp>
#include <fmt/format.h>

#include "peregrine/control/validity.hpp"
#include "peregrine/session/speaker.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "response.hpp"

namespace peregrine::http {

namespace {

using wire::AttributeCode;

constexpr size_t bytes_per_piece = size_t{64} * 1024;

std::string format_age(int64_t seconds) {
  const int64_t minutes = seconds / 60;
  const int64_t hours = minutes / 60;
  const int64_t days = hours / 24;
  if (days >= 7) {
    return fmt::format("{:02}w{}d{:02}h", days / 7, days % 7, hours % 24);
  }
  return days > 0 ? fmt::format("{}d{:02}h{:02}m", days, hours % 24, minutes % 60)
                  : fmt::format("{:02}:{:02}:{:02}", hours, minutes % 60, seconds % 60);
}

boost::json::object describe_neighbor(const session::Neighbor& neighbor) {
  constexpr std::array states{"Idle", "Active", "Connect", "OpenSent", "OpenConfirm", "Established"};
  const session::Session* session = neighbor.session();
  size_t sent = 0;
  for (const net::Family family : net::all_families) {
    sent += session != nullptr ? session->advertised_count(family) : 0;
  }
  const int64_t age = net::seconds_since(neighbor.peering().last_change());
  return {
      {"remote_as", std::to_string(neighbor.asn())},
      {"description", neighbor.config().description},
      {"remote_addr", neighbor.address().to_string()},
      {"bgpid", net::Address::v4(session != nullptr ? session->source().bgp_identifier : 0).to_string()},
      {"state", states[static_cast<size_t>(neighbor.state())]},
      {"last_updown", neighbor.peering().sessions_established() > 0 ? format_age(age) : "Never"},
      {"last_updown_sec", age},
      {"stats",
       {{"prefixes", {{"sent", sent}, {"received", session != nullptr ? session->source().total().received() : 0}}}}},
  };
}

boost::json::array list_communities(net::Bytes values, const wire::CommunityKind& kind) {
  boost::json::array list;
  for (net::Reader reader(values); !reader.empty();) {
    std::string text = kind.format(reader.take(kind.size));
    if (text.starts_with("rt:") || text.starts_with("ro:")) {
      text.replace(0, 3, text[1] == 't' ? "rt " : "soo ");
    }
    list.emplace_back(text);
  }
  return list;
}

// In the order of the IDs, which needs no sorting. A family in which the neighbor has no routes is skipped.
class RibListing {
 public:
  RibListing(control::Services& services, std::optional<net::Address> only)
      : services_(services), rib_(*services.rib), only_(only) {}

  bool next(std::string& out) {
    constexpr size_t work_per_step = 32768;
    if (!std::exchange(has_begun_, true)) {
      out += R"({"rib":[)";
    }
    const rib::Table& table = rib_.table(net::default_families[family_index_]);
    const std::vector<bool> is_wanted = wanted_sources(table.family());
    const size_t end = std::ranges::count(is_wanted, true) > 0 ? table.id_limit() : 0;
    for (size_t work = 0; work < work_per_step && out.size() < bytes_per_piece && cursor_ < end; ++cursor_) {
      const auto id = static_cast<rib::PrefixId>(cursor_);
      for (const rib::Path& path : table.paths(id)) {
        if (is_wanted[static_cast<size_t>(path.source)] && !is_as_withdrawn(path.rejection)) {
          out += std::exchange(has_routes_, true) ? ",\n" : "\n";
          out += serialize(describe_route(table, id, path));
        }
      }
      work += 1 + table.paths(id).size();
    }
    if (cursor_ >= end) {
      cursor_ = 0;
      ++family_index_;
    }
    out += family_index_ == net::default_families.size() ? "\n]}\n" : "";
    return family_index_ < net::default_families.size();
  }

 private:
  std::vector<bool> wanted_sources(net::Family family) const {
    std::vector<bool> is_wanted(rib_.sources().id_limit());
    for (size_t i = 0; i < is_wanted.size(); ++i) {
      const rib::Source& source = rib_.sources()[static_cast<rib::SourceId>(i)];
      is_wanted[i] = !source.retired_families.contains(family) && source.counts[family].stored > 0 &&
                     (!only_ || source.address == *only_);
    }
    return is_wanted;
  }

  boost::json::object describe_route(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const {
    constexpr std::array origins{"IGP", "EGP", "incomplete"};
    const rib::Source& source = rib_.sources()[path.source];
    const rib::AttributeSet& set = rib_.attributes()[path.attributes];
    const session::Neighbor* neighbor =
        source.recorded ? nullptr : services_.speaker.find({source.address, source.link});
    const std::string next_hop = wire::NextHop::decode(attribute_value(set.bytes(), AttributeCode::next_hop))
                                     .value_or(wire::NextHop())
                                     .address.to_string();
    const auto validity = control::Validity::of(rib_, services_.config.router.public_asn(), table.prefix(id), path);
    const int64_t age = rib_.read_arrival_clock().age_seconds(table.arrival(id, path), source.recorded);
    boost::json::object route{
        {"prefix", table.prefix(id).to_string()},
        {"aspath", wire::format_path(attribute_value(set.bytes(), AttributeCode::as_path))},
        {"exit_nexthop", next_hop},
        {"true_nexthop", next_hop},
        {"neighbor",
         {{"description", neighbor != nullptr ? neighbor->config().description : ""},
          {"remote_addr", source.address.to_string()},
          {"bgp_id", net::Address::v4(source.bgp_identifier).to_string()}}},
        {"valid", path.is_eligible()},
        {"source", source.kind == rib::SourceKind::external ? "external" : "internal"},
        {"ovs", validity.origin},
        {"avs", validity.aspa},
        {"origin", origins[set.origin]},
        {"metric", set.med},
        {"localpref", set.local_pref},
        {"last_update", format_age(age)},
        {"last_update_sec", age},
    };
    for (const auto& [field, kind] : {std::pair("communities", &wire::standard_communities),
                                      std::pair("large_communities", &wire::large_communities),
                                      std::pair("extended_communities", &wire::extended_communities)}) {
      route[field] = list_communities(attribute_value(set.bytes(), kind->code), *kind);
    }
    for (const auto& [mark, holds] :
         {std::pair("best", &path == table.best(id)), std::pair("filtered", !path.is_eligible()),
          std::pair("stale", source.stale), std::pair("announced", source.is_local())}) {
      if (holds) {
        route[mark] = true;
      }
    }
    if (path.path_id() != 0) {
      route["path_id"] = path.path_id();
    }
    if (!path.is_eligible()) {
      route["large_communities"].as_array().emplace_back(reject_community());
    }
    return route;
  }

  // Alice-LG knows a filtered route only by such a community.
  std::string reject_community() const {
    const auto& http = services_.config.http;
    return http && !http->reject_community.empty() ? wire::large_communities.format(http->reject_community)
                                                   : fmt::format("{}:1101:0", services_.config.router.public_asn());
  }

  control::Services& services_;
  const rib::Rib& rib_;
  std::optional<net::Address> only_;
  size_t family_index_ = 0;
  size_t cursor_ = 0;
  bool has_begun_ = false;
  bool has_routes_ = false;
};

}  // namespace

Response show_bgplgd_neighbors(control::Services& services) {
  return {200, json_type, [&services, from = std::optional<config::NeighborName>()](std::string& out) mutable {
            const auto& neighbors = services.speaker.neighbors();
            out += from ? "" : R"({"neighbors":[)";
            for (auto entry = from ? neighbors.upper_bound(*from) : neighbors.begin(); entry != neighbors.end();
                 ++entry) {
              out += std::exchange(from, entry->first) ? ",\n" : "\n";
              out += serialize(describe_neighbor(entry->second));
              if (out.size() >= bytes_per_piece) {
                return true;
              }
            }
            out += "\n]}\n";
            return false;
          }};
}

Response show_bgplgd_rib(control::Services& services, std::optional<std::string_view> neighbor) {
  return {200, json_type,
          [listing = RibListing(services, neighbor ? std::optional(net::Address::parse(*neighbor)) : std::nullopt)](
              std::string& out) mutable { return listing.next(out); }};
}

}  // namespace peregrine::http
