#include <deque>
#include <functional>

#include <fmt/format.h>

#include "evpn.hpp"
#include "flowspec.hpp"
#include "forwarding.hpp"
#include "handlers.hpp"
#include "leaks.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/rib/leaker.hpp"
#include "peregrine/session/speaker.hpp"
#include "peregrine/wire/as_path.hpp"
#include "route_json.hpp"
#include "tables.hpp"

namespace peregrine::control {

namespace {

using advertise::Withheld;
using Step = rib::Decision::Step;

constexpr auto step_names = std::to_array<std::string_view>(
    {"backup", "freshness", "MAC mobility", "weight", "local preference", "origination", "AIGP", "AS path length",
     "origin", "MED", "eBGP over iBGP", "cost to the next hop", "router ID", "cluster list length", "neighbor address",
     "path ID", "live over recorded"});
static_assert(step_names.size() == static_cast<size_t>(Step::recording) + 1);

constexpr auto withheld_words = std::to_array<std::string_view>({
    "",
    "export policy: no term accepts it",
    "a route from one internal neighbor goes to another only if one of them is a route-reflector-client",
    "a well-known community, such as NO_EXPORT, forbids it",
    "it is marked Only to Customer, and the neighbor is not a customer",
    "a summary-only aggregate stands for it",
    "we have no next hop for it that the neighbor can take",
    "",  // the attempt has the words
    "it is the neighbor's own route",
    "its next hop is the neighbor itself",
    "a control community hides it from the neighbor's AS",
    "RT constraint: the neighbor has not asked for any of its route targets",
    "it is a labeled unicast route, which is in this table only for the kernel",
    "it would go out with our own next hop, and we have no label for it; 'labels' says why, and 'next-hop: keep' needs "
    "none",
    "it has more labels than the neighbor can take",
    "its attributes do not fit in a message",
});
static_assert(withheld_words.size() == static_cast<size_t>(Withheld::oversize) + 1);

std::string sender_of(const rib::Source& source) {
  if (source.leak != rib::Leak::none) {
    return "a leak";
  }
  return source.is_local() ? std::string(policy::source_type_names[static_cast<size_t>(source.type())])
                           : config::NeighborName{source.address, source.link, source.vrf}.to_string();
}

json::value value_at(Step step, const rib::Rib& rib, const rib::Path& path) {
  const rib::AttributeSet& set = rib.attributes()[path.attributes];
  const rib::Source& source = rib.sources()[path.source];
  const auto reflection = rib::Reflection::of(source, set);
  switch (step) {
    case Step::freshness:
      return set.is_long_lived_stale != 0 ? "long-lived stale" : "fresh";
    case Step::mobility: {
      const wire::Mobility mobility = wire::EvpnAttributes::of(set.bytes()).mobility;
      return mobility.is_sticky ? json::value("sticky") : json::value(mobility.sequence);
    }
    case Step::weight:
      return set.weight();
    case Step::aigp: {
      const uint64_t metric = rib::Decision(rib.attributes(), rib.sources()).accumulated_metric(path);
      return metric == rib::Decision::no_aigp ? json::value("none") : json::value(metric);
    }
    case Step::local_pref:
      return set.local_pref;
    case Step::backup:
      if (source.leak == rib::Leak::labeled) {
        return "a labeled route";
      }
      return source.is_backup ? "a static route above kernel.metric" : "no backup";
    case Step::origination:
      return source.is_local() ? "originated here" : "learned";
    case Step::path_length:
      return unsigned{set.path_length};
    case Step::origin:
      return json::string(wire::origin_names[set.origin]);
    case Step::med:
      return set.med;
    case Step::external:
      return source.kind == rib::SourceKind::internal ? "iBGP" : "eBGP";
    case Step::cost:
      return rib.attributes().next_hop_of(path.attributes).reachability.interior_cost();
    case Step::identifier:
      return json::string(net::Address::v4(reflection.identifier).to_string());
    case Step::cluster_list:
      return reflection.cluster_count;
    case Step::address:
      return json::string(source.address.to_string());
    case Step::path_id:
      return path.path_id();
    default:
      return source.recorded ? "recorded" : "live";
  }
}

// The best first, then the others as they rank, and then the rejected ones.
json::array explain_paths(const Services& services, const rib::Table& table, rib::PrefixId id, PathRange range) {
  const rib::Rib& rib = *services.rib;
  std::vector<rib::RankedPath> ranked;
  table.rank(id, ranked);
  std::vector<const rib::Path*> paths;
  std::ranges::transform(table.paths(id), std::back_inserter(paths), [](const rib::Path& path) { return &path; });
  std::map<std::pair<rib::SourceId, uint32_t>, uint16_t> ranks;
  for (const rib::RankedPath& each : ranked) {
    ranks[{each.path.source, each.path.path_id()}] = each.rank;
  }
  std::ranges::sort(paths, {}, [&](const rib::Path* path) {
    const uint16_t rank = path->is_eligible() ? ranks.at({path->source, path->path_id()}) : rib::RankedPath::unranked;
    return std::tuple(rank, rib.sources()[path->source].address, path->path_id());
  });
  paths.erase(paths.begin(), paths.begin() + static_cast<ptrdiff_t>(std::min(range.offset, paths.size())));
  size_t count = 0;
  for (size_t bytes = 0; count < paths.size() && range.has_room(count, bytes); ++count) {
    bytes += rib.attributes()[paths[count]->attributes].size;
  }
  paths.resize(count);

  const std::vector<rib::Decision::Loss> losses = table.explain(id);
  const kernel::Fib& fib = services.kernel.instance(table.id().instance).fib();
  const bool has_ecmp =
      fib.is_installed(table.family(), id) &&
      std::ranges::count_if(table.paths(id), [&](const rib::Path& path) { return fib.uses(table, id, path); }) > 1;
  json::array described;
  for (const rib::Path* path : paths) {
    json::object& route = described.emplace_back(json::object_kind).get_object();
    describe_path(services, table, id, *path, false, route);
    if (const auto unicast = conflicting_route(rib, table, id, *path)) {
      route["conflicts_with"] = unicast->to_string();
    }
    // A path that shares the traffic with the best has lost only a tie-break.
    if (has_ecmp && route.contains("installed")) {
      route["ecmp"] = true;
    } else if (const auto loss = std::ranges::lower_bound(losses, path, {}, &rib::Decision::Loss::path);
               loss != losses.end() && loss->path == path) {
      route["lost"] = {{"step", step_names[static_cast<size_t>(loss->step)]},
                       {"value", value_at(loss->step, rib, *path)},
                       {"against", sender_of(rib.sources()[loss->rival->source])},
                       {"against_value", value_at(loss->step, rib, *loss->rival)}};
      if (loss->rival->path_id() != 0 && rib.sources()[loss->rival->source].leak == rib::Leak::none) {
        route["lost"].get_object()["against_path_id"] = loss->rival->path_id();
      }
    }
  }
  return described;
}

std::string explain_kernel(const Services& services, const rib::Table& table, rib::PrefixId id) {
  if (traits(table.family()).is_flowspec) {
    return explain_installation(services, table, id);
  }
  if (!traits(table.family()).is_installed) {
    const std::string_view name = facts(table.family()).name;  // less its IP version
    return fmt::format("not installed: {} routes never are",
                       name.starts_with("ipv") ? name.substr(name.find('-') + 1) : name);
  }
  const kernel::Instance& kernel = services.kernel.instance(table.id().instance);
  if (table.best(id) != nullptr && kernel.fib().is_installed(table.family(), id)) {
    const std::string refusal = kernel.fib().refusal_of(table, id);
    const std::string but = refusal.empty() ? kernel.why_shadowed(table.prefix(id)) : refusal;
    return but.empty() ? "installed" : "installed, but " + but;
  }
  if (table.best(id) == nullptr || !kernel.config().install) {
    return table.best(id) == nullptr ? "not installed: there is no best path" : "not installed: kernel.install is off";
  }
  if (const rib::Vrf* vrf = services.rib->vrfs().find(kernel.id()); vrf != nullptr && vrf->device == 0) {
    return "not installed: " + vrf->problem;
  }
  return "not installed: " + kernel.fib().why_not_installed(table, id);
}

json::object explain_withheld(const rib::Rib& rib, const advertise::Attempt& attempt) {
  const std::string_view words =
      attempt.refusal_reason.empty() ? withheld_words[static_cast<size_t>(attempt.withheld)] : attempt.refusal_reason;
  const bool is_by_term = attempt.withheld == Withheld::export_policy && !attempt.term.empty();
  return {{"from", attempt.path ? sender_of(rib.sources()[attempt.path->source]) : "default-originate"},
          {"reason", is_by_term ? "export " + attempt.term : std::string(words)}};
}

json::object explain_export(Services& services, const session::Neighbor& neighbor, rib::TableId table,
                            std::optional<rib::PrefixId> id, PathRange range) {
  const session::Session* session = neighbor.session();
  const auto* member = membership_in(neighbor, table);
  json::array sent;
  size_t sent_bytes = 0;
  json::array withheld;
  bool is_pending = false;
  advertise::Replay replay(*services.rib);
  services.advertiser.collect_changes();
  std::vector<rib::PrefixId> export_ids;
  if (member != nullptr && id) {
    export_ids = member->ids().of_prefix(*id);
  }
  for (const rib::PrefixId export_id : export_ids) {
    is_pending |= advertise::Replay::is_pending(*member, export_id);
    if (member->adj_rib_out().is_advertised(export_id) && range.has_room(sent.size(), sent_bytes)) {
      sent_bytes += describe_sent(services, *member, export_id, replay.last_sent(*member, export_id),
                                  sent.emplace_back(json::object_kind).get_object());
    }
    for (const advertise::Attempt& attempt : replay.run(*member, export_id)) {
      if (attempt.withheld != Withheld::no && withheld.size() < range.limit) {
        withheld.emplace_back(explain_withheld(*services.rib, attempt));
      }
    }
  }
  std::string why_nothing = "there is no best path";
  if (session != nullptr && session->source().instance != table.instance) {
    why_nothing = "the session is in another VRF";
  } else if (member == nullptr) {
    why_nothing = session == nullptr ? "the session is down: " + neighbor.diagnosis().why_down()
                                     : fmt::format("the session does not carry {}", facts(table.family).name);
  } else if (is_pending && !services.speaker.deferral().awaited_caches().empty()) {
    why_nothing = "nothing is sent until the first RPKI data has come; see 'peregrine status'";
  } else if (is_pending && services.speaker.deferral().is_restarting()) {
    why_nothing = "nothing is sent until the neighbors are back from our restart; see 'peregrine status'";
  } else if (is_pending) {
    why_nothing = "its turn has not come: the neighbor is slow, or advertising is paused or has an interval";
  } else if (!withheld.empty()) {
    why_nothing = withheld.front().at("reason").as_string();
  }
  return {{"neighbor", neighbor.name()},
          {"why_nothing", or_null(sent.empty() ? why_nothing : "")},
          {"sent", std::move(sent)},
          {"withheld", std::move(withheld)}};
}

// Those that the subject can be in. There is at least one.
std::deque<const rib::Table*> tables_to_explain(const Services& services, const Request& request,
                                                const RouteQuery& query) {
  std::deque<const rib::Table*> tables =
      tables_in(services, request, query.families(net::FamilySet(net::default_families)));
  std::erase_if(tables, [&](const rib::Table* table) { return !query.fits(table->family()); });
  if (tables.empty()) {
    throw net::InvalidValue(request.required("prefix"),
                            fmt::format("a prefix of {}", request.find("family").value_or("this instance")));
  }
  return tables;
}

const rib::Table& table_of(const Services& services, const Request& request, const net::RouteKey& key) {
  return *tables_in(services, request, {key.family}).front();
}

Selection receivers_in(Services& services, const Request& request) {
  const auto to = request.find("to");
  return to ? select_neighbors(services, *to, vrf_of_tables(request)) : Selection();
}

std::optional<rib::PrefixId> find_settled(Services& services, const rib::Table& table, const net::RouteKey& key) {
  const auto id = table.find(key);
  if (id) {
    services.rib.settle(table.id(), *id);
  }
  return id;
}

// The answer for the first key, with those for any further ones in `others`. A step explains one key, or what one
// neighbor was sent for it, since that may run a policy on a thousand paths.
class Explanation {
 public:
  Explanation(Services& services, const Request& request)
      : services_(services),
        request_(request),
        query_(request),
        tables_(tables_to_explain(services, request, query_)),
        search_(tables_, query_) {
    if (const Selection receivers = receivers_in(services, request); receivers.size() > 1) {
      for (const session::Neighbor& neighbor : receivers) {
        receivers_.push_back(neighbor.config().key());
      }
    }
    next_receiver_ = receivers_.size();
    const rib::TableId table = tables_.front()->id();
    if (tables_.size() == 1 && traits(table.family).is_installed &&
        services.leaker.rules_of(table.instance) != nullptr) {
      not_imported_.emplace(services, table.instance, request.required("prefix"));
    }
  }

  Reply::Status step(json::object& line) {
    if (not_imported_ && not_imported_->step()) {
      return Reply::Status::more;
    }
    if (next_receiver_ < receivers_.size()) {
      add_export(receivers_[next_receiver_++]);
    } else if (tables_.size() == 1 && tables_.front()->has_plain_prefixes()) {
      add_prefix();
      has_all_keys_ = true;
    } else if (!search_.step() && !add_next_key()) {
      has_all_keys_ = true;
      if (answers_.empty()) {
        add_nothing();
      }
    }
    if (!has_all_keys_ || next_receiver_ < receivers_.size()) {
      return Reply::Status::more;
    }
    line = whole_answer();
    return Reply::Status::finished;
  }

 private:
  static constexpr size_t most_keys = 16;

  void begin(const net::RouteKey& key, json::object answer) {
    key_ = key;
    answers_.push_back(std::move(answer));
    next_receiver_ = 0;
    if (!receivers_.empty()) {
      answers_.back()["to_each"].emplace_array();
    }
  }

  void add_prefix() {
    const rib::Table& table = *tables_.front();
    json::object answer = explain_range(services_, request_, {});
    const auto prefix = net::Prefix::parse(answer.at("prefix").as_string());
    if (const auto host = query_.prefix(); host && query_.is_address() && traits(table.family()).is_installed) {
      answer["forwarding"] = describe_forwarding(services_, table, host->address(), prefix);
    }
    if (not_imported_) {
      const auto id = table.find(prefix);
      not_imported_->add_to(answer, id && table.best(*id) != nullptr);
    }
    begin({table.family(), prefix}, std::move(answer));
  }

  // False if there is none. Of an address's matches, it is the longest that has a best path, or else any path.
  bool add_next_key() {
    constexpr size_t keys_per_step = 1024;
    for (size_t count = 0; count < keys_per_step; ++count) {
      const auto rivals = search_.next();
      if (!rivals) {
        return false;
      }
      const auto usability = [this](const net::RouteKey& key) {
        const rib::Table& table = table_of(services_, request_, key);
        const auto id = find_settled(services_, table, key);
        return std::tuple(id && table.best(*id) != nullptr, id && !table.paths(*id).empty(), key.prefix.length());
      };
      const net::RouteKey& key = *std::ranges::max_element(*rivals, {}, usability);
      if (std::get<1>(usability(key)) && ++key_count_ <= most_keys) {
        begin(key, explain_key(services_, request_, key, {}));
        break;
      }
    }
    return true;
  }

  void add_nothing() {
    const net::Family family = tables_.front()->family();
    const net::RouteKey key =
        query_.key_in(family).value_or(net::RouteKey{family, query_.prefix().value_or(net::Prefix())});
    json::object answer = explain_key(services_, request_, key, {});
    if (key.bytes.empty() && !query_.prefix()) {
      answer["prefix"] = request_.required("prefix");  // a MAC
    }
    begin(key, std::move(answer));
  }

  void add_export(const config::NeighborName& receiver) {
    constexpr size_t most_paths_each = 16;
    if (const session::Neighbor* neighbor = services_.speaker.find(receiver)) {
      const rib::Table& table = table_of(services_, request_, key_);
      answers_.back()["to_each"].get_array().emplace_back(explain_export(
          services_, *neighbor, table.id(), find_settled(services_, table, key_), {.limit = most_paths_each}));
    }
  }

  json::object whole_answer() const {
    json::object answer = answers_.front();
    if (key_count_ > 1) {
      answer["others"] = json::array(answers_.begin() + 1, answers_.end());
      answer["match_count"] = key_count_;
    }
    if (const std::string hint = hint_at_other_families(services_, request_);
        !hint.empty() && answer.at("paths").as_array().empty()) {
      answer["hint"] = hint;
    }
    return answer;
  }

  Services& services_;
  Request request_;
  RouteQuery query_;
  std::deque<const rib::Table*> tables_;
  KeySearch search_;
  std::optional<NotImported> not_imported_;
  std::vector<config::NeighborName> receivers_;  // if there are several
  std::vector<json::object> answers_;
  net::RouteKey key_;  // of the last
  size_t key_count_ = 0;
  bool has_all_keys_ = false;
  size_t next_receiver_ = 0;
};

}  // namespace

json::object explain_key(Services& services, const Request& request, const net::RouteKey& key, PathRange range) {
  const rib::Table& table = table_of(services, request, key);
  const auto id = find_settled(services, table, key);
  json::object answer;
  describe_key(key, answer);
  answer["paths"] = id ? explain_paths(services, table, *id, range) : json::array();
  answer["installed"] = id && services.kernel.instance(table.id().instance).fib().is_installed(table.family(), *id);
  answer["kernel"] = id ? explain_kernel(services, table, *id) : "not installed: there is no best path";
  if (const auto label = id ? table.local_label(*id) : std::nullopt) {
    answer["local_label"] = *label;
  }
  explain_leaks(services, table, id, answer);
  if (id && table.facts().traits.is_evpn) {
    explain_bridging(services, table, *id, answer);
  }
  if (const Selection receivers = receivers_in(services, request); receivers.size() == 1) {
    answer["to"] = explain_export(services, receivers.front(), table.id(), id, range);
  }
  return answer;
}

json::object explain_range(Services& services, const Request& request, PathRange range) {
  const RouteQuery query(request);
  const rib::Table& table = *tables_to_explain(services, request, query).front();
  const net::Prefix asked = net::Prefix::parse_or_host(request.required("prefix"));
  const net::Prefix prefix = query.is_address() ? match_address(services, table, asked.address()) : asked;
  json::object answer = explain_key(services, request, {table.family(), prefix}, range);
  if (query.is_address()) {
    answer["address"] = asked.address().to_string();
    answer["rejected_more_specifics"] = list_rejected_more_specifics(services, table, asked.address(), prefix);
  }
  return answer;
}

Reply explain(Services& services, const Request& request) {
  return {std::bind_front(&Explanation::step, std::make_shared<Explanation>(services, request))};
}

}  // namespace peregrine::control
