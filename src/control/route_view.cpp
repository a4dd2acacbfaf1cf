#include "route_view.hpp"

#include <algorithm>

#include "handlers.hpp"
#include "peregrine/advertise/replay.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/session/speaker.hpp"
#include "route_filter.hpp"
#include "route_json.hpp"
#include "tables.hpp"

namespace peregrine::control {
namespace {

json::object& begin_route(json::array& routes, const rib::Table& table, rib::PrefixId id) {
  constexpr size_t usual_fields = 13;
  json::object& route = routes.emplace_back(json::object_kind).get_object();
  route.reserve(usual_fields);
  describe_key(table.route_key(id), route);
  return route;
}

struct WantedPaths {
  bool best = false;
  bool other_accepted = false;
  bool rejected = false;
  bool as_withdrawn = false;
  std::optional<Senders> from;
};

class ReceivedView : public RouteView {
 public:
  ReceivedView(Services& services, WantedPaths choice, RouteFilter filter)
      : services_(services), rib_(*services.rib), choice_(std::move(choice)), filter_(std::move(filter)) {}

  size_t count(const rib::Table& table, rib::PrefixId id, size_t /*part*/) const override {
    return std::ranges::count_if(table.paths(id), [&](const rib::Path& path) { return shows(table, id, path); });
  }

  size_t describe(const rib::Table& table, rib::PrefixId id, size_t /*part*/, json::array& routes) override {
    size_t size = 0;
    for (const rib::Path* path : chosen_in_order(table, id)) {
      size += describe_path(services_, table, id, *path, choice_.from.has_value(), begin_route(routes, table, id));
    }
    return size;
  }

 private:
  bool shows(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const {
    if (!is_chosen(path, table.best(id))) {
      return false;
    }
    const rib::AttributeStore& store = rib_.attributes();
    return filter_.empty() ||
           filter_.passes(table, id, &path,
                          store[choice_.from ? store.received(path.attributes) : path.attributes].bytes());
  }

  bool is_chosen(const rib::Path& path, const rib::Path* best) const {
    if (const rib::Source& source = rib_.sources()[path.source];
        choice_.from && (source.retired || !choice_.from->contains(source))) {
      return false;
    }
    if (!path.is_eligible()) {
      return is_as_withdrawn(path.rejection) ? choice_.as_withdrawn : choice_.rejected;
    }
    return &path == best ? choice_.best : choice_.other_accepted;
  }

  // The best first, and the rest in an order that does not depend on their history.
  std::vector<const rib::Path*> chosen_in_order(const rib::Table& table, rib::PrefixId id) const {
    std::vector<const rib::Path*> chosen;
    for (const rib::Path& path : table.paths(id)) {
      if (shows(table, id, path)) {
        chosen.push_back(&path);
      }
    }
    std::ranges::sort(chosen, {}, [&](const rib::Path* path) {
      return std::tuple(path != table.best(id), !path->is_eligible(), rib_.sources()[path->source].address,
                        path->path_id());
    });
    return chosen;
  }

  Services& services_;
  const rib::Rib& rib_;
  WantedPaths choice_;
  RouteFilter filter_;
};

class AdvertisedView : public RouteView {
 public:
  AdvertisedView(Services& services, const Selection& receivers, RouteFilter filter)
      : services_(services), filter_(std::move(filter)), replay_(*services.rib) {
    for (const session::Neighbor& neighbor : receivers) {
      receivers_.push_back({neighbor.config().key(), neighbor.name()});
    }
  }

  size_t parts() const override { return receivers_.size(); }

  size_t weight(rib::TableId table, size_t part) const override {
    const auto* member = membership(receivers_[part], table);
    return member != nullptr ? member->profile()->policy.weight() : 1;
  }

  size_t count(const rib::Table& table, rib::PrefixId id, size_t part) const override {
    return advertised_ids(membership(receivers_[part], table.id()), table, id).size();
  }

  size_t describe(const rib::Table& table, rib::PrefixId id, size_t part, json::array& routes) override {
    size_t size = 0;
    services_.advertiser.collect_changes();
    const auto* member = membership(receivers_[part], table.id());
    for (const rib::PrefixId export_id : advertised_ids(member, table, id)) {
      json::object& route = begin_route(routes, table, id);
      size += describe_sent(services_, *member, export_id, replay_.last_sent(*member, export_id), route);
      if (receivers_.size() > 1) {
        route["to"] = receivers_[part].name;
      }
    }
    return size;
  }

 private:
  struct Receiver {
    config::NeighborName key;
    std::string name;
  };

  std::vector<rib::PrefixId> advertised_ids(const advertise::Membership* member, const rib::Table& table,
                                            rib::PrefixId id) const {
    std::vector<rib::PrefixId> export_ids =
        member != nullptr ? member->ids().of_prefix(id) : std::vector<rib::PrefixId>();
    std::erase_if(export_ids, [&](rib::PrefixId export_id) {
      if (!member->adj_rib_out().is_advertised(export_id) || filter_.empty()) {
        return !member->adj_rib_out().is_advertised(export_id);
      }
      const auto sent = replay_.last_sent(*member, export_id);
      return !sent || !filter_.passes(table, id, sent->path ? &*sent->path : nullptr, sent->attributes);
    });
    std::ranges::sort(export_ids);
    return export_ids;
  }

  const advertise::Membership* membership(const Receiver& receiver, rib::TableId table) const {
    const session::Neighbor* neighbor = services_.speaker.find(receiver.key);
    return neighbor != nullptr ? membership_in(*neighbor, table) : nullptr;
  }

  Services& services_;
  std::vector<Receiver> receivers_;
  RouteFilter filter_;
  mutable advertise::Replay replay_;  // only scratch space
};

}  // namespace

std::unique_ptr<RouteView> RouteView::for_request(Services& services, const Request& request) {
  const bool all = request.flag("all");
  const bool rejected = request.flag("rejected") || request.find("reason").has_value();
  const auto received = request.find("received");
  if (const auto advertised = request.find("advertised")) {
    if (received || rejected) {
      throw net::InvalidValue("'advertised' cannot be combined with 'received' or 'rejected', or with 'reason'");
    }
    return std::make_unique<AdvertisedView>(services, select_neighbors(services, *advertised, vrf_of_tables(request)),
                                            RouteFilter(services, request));
  }
  const bool accepted = all || !rejected;
  const WantedPaths choice{
      .best = accepted,
      .other_accepted = accepted && (all || received || request.flag("count")),
      .rejected = rejected || received,
      .as_withdrawn = rejected,
      .from = received ? std::optional(Senders(services, *received, vrf_of_tables(request))) : std::nullopt,
  };
  return std::make_unique<ReceivedView>(services, choice, RouteFilter(services, request));
}

std::unique_ptr<RouteView> RouteView::rejected_for(Services& services, const Request& request) {
  if (request.flag("rejected") || request.find("reason") || request.find("advertised")) {
    return nullptr;
  }
  const auto received = request.find("received");
  const WantedPaths choice{
      .rejected = true,
      .as_withdrawn = true,
      .from = received ? std::optional(Senders(services, *received, vrf_of_tables(request))) : std::nullopt};
  return std::make_unique<ReceivedView>(services, choice, RouteFilter(services, request));
}

}  // namespace peregrine::control
