#include <algorithm>
#include <deque>
#include <functional>

#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/rib/sorted_walk.hpp"
#include "route_filter.hpp"
#include "route_view.hpp"
#include "tables.hpp"

namespace peregrine::control {
namespace {

using Status = Reply::Status;

struct Totals {
  size_t prefixes = 0;
  size_t paths = 0;

  json::object describe() const { return {{"prefixes", prefixes}, {"paths", paths}}; }
};

// Counts or lists the routes of one prefix after another. It can stop between two parts of a prefix, and go on in the
// next step.
class Collector {
 public:
  Collector(std::unique_ptr<RouteView> view, bool count_only) : view_(std::move(view)), count_only_(count_only) {}

  const RouteView& view() const { return *view_; }
  const Totals& totals() const { return totals_; }
  bool counts_only() const { return count_only_; }
  bool has_room() const { return work_ < work_per_step; }
  void begin_step() { work_ = 0; }

  // True when the prefix is done. A prefix that has gone meanwhile has no ID.
  bool collect(const rib::Table& table, std::optional<rib::PrefixId> id, json::array& routes) {
    for (; id && part_ < view_->parts(); ++part_) {
      if (!has_room()) {
        return false;
      }
      const size_t weight = std::max<size_t>(view_->weight(table.id(), part_), 1);
      work_ += 1 + (std::max<size_t>(table.paths(*id).size(), 1) * weight);
      paths_ += count_only_ ? view_->count(table, *id, part_) : describe(table, *id, routes);
    }
    part_ = 0;
    totals_.prefixes += paths_ > 0 ? 1 : 0;
    totals_.paths += std::exchange(paths_, 0);
    return true;
  }

  Status end_step(bool is_last, json::array routes, json::object& line) const {
    if (count_only_ && is_last) {
      line = totals_.describe();
    } else if (is_last || !routes.empty()) {
      line["routes"] = std::move(routes);
    }
    return is_last ? Status::finished : Status::more;
  }

 private:
  static constexpr size_t work_per_step = 8192;  // in paths that are looked at

  size_t describe(const rib::Table& table, rib::PrefixId id, json::array& routes) {
    constexpr size_t work_per_route = 16;
    constexpr size_t bytes_per_work = 8;
    const size_t before = routes.size();
    work_ += view_->describe(table, id, part_, routes) / bytes_per_work;
    work_ += (routes.size() - before) * work_per_route;
    return routes.size() - before;
  }

  std::unique_ptr<RouteView> view_;
  bool count_only_;
  size_t work_ = 0;
  size_t part_ = 0;
  size_t paths_ = 0;  // in the parts before that
  Totals totals_;
};

// A pass over whole tables, a step for each line.
class Walk {
 public:
  Walk(std::deque<const rib::Table*> tables, Collector collector)
      : tables_(std::move(tables)), collector_(std::move(collector)) {}

  Status step(json::object& line) {
    json::array routes(line.storage());
    collector_.begin_step();
    while (!tables_.empty() &&
           (collector_.counts_only() ? count_some(*tables_.front(), routes) : list_some(*tables_.front(), routes))) {
      tables_.pop_front();
      sorted_.reset();
      cursor_ = 0;
    }
    return collector_.end_step(tables_.empty(), std::move(routes), line);
  }

 private:
  // These two are true when the table is done.
  bool count_some(const rib::Table& table, json::array& routes) {
    while (cursor_ < table.id_limit() && collector_.collect(table, static_cast<rib::PrefixId>(cursor_), routes)) {
      ++cursor_;
    }
    return cursor_ >= table.id_limit();
  }

  bool list_some(const rib::Table& table, json::array& routes) {
    if (!sorted_) {
      sorted_.emplace(table, [this, &table](rib::PrefixId id) { return may_have_routes(table, id); });
    }
    size_t weight = 0;
    for (size_t part = 0; part < collector_.view().parts(); ++part) {
      weight += collector_.view().weight(table.id(), part);
    }
    if (!sorted_->prepare_step(weight)) {
      return false;
    }
    for (current_ = current_ ? current_ : sorted_->next(); current_; current_ = sorted_->next()) {
      if (!collector_.collect(table, current_, routes)) {
        return false;
      }
    }
    return true;
  }

  // To ask every part about every path would take more than a step.
  bool may_have_routes(const rib::Table& table, rib::PrefixId id) const {
    const RouteView& view = collector_.view();
    bool may = view.parts() > 1 && !table.paths(id).empty();
    for (size_t part = 0; !may && part < view.parts(); ++part) {
      may = view.count(table, id, part) > 0;
    }
    return may;
  }

  std::deque<const rib::Table*> tables_;
  Collector collector_;
  std::optional<rib::SortedWalk> sorted_;
  std::optional<rib::PrefixId> current_;
  size_t cursor_ = 0;
};

// An address asks for the longest prefix for which the view has a route, in each family and under each RD.
class RouteLookup {
 public:
  RouteLookup(const std::deque<const rib::Table*>& tables, Collector collector, RouteQuery query)
      : collector_(std::move(collector)), tables_(tables), search_(tables, std::move(query)) {}

  Status step(json::object& line) {
    if (search_.step()) {
      return Status::more;
    }
    json::array routes(line.storage());
    collector_.begin_step();
    const bool is_done = collect_some(routes);
    return collector_.end_step(is_done, std::move(routes), line);
  }

 private:
  // True when there are no more.
  bool collect_some(json::array& routes) {
    for (rivals_ = rivals_ ? rivals_ : search_.next(); rivals_; rivals_ = search_.next()) {
      for (const size_t before = collector_.totals().prefixes;
           !rivals_->empty() && collector_.totals().prefixes == before; rivals_->pop_back()) {
        const rib::Table& table = **std::ranges::find(tables_, rivals_->back().family, &rib::Table::family);
        if (!collector_.collect(table, table.find(rivals_->back()), routes)) {
          return false;
        }
      }
    }
    return true;
  }

  Collector collector_;
  std::deque<const rib::Table*> tables_;
  KeySearch search_;
  std::optional<KeySearch::Rivals> rivals_;
};

bool is_lookup(const Request& request) {
  return request.find("prefix") && !request.flag("or-longer") && !request.flag("or-shorter");
}

Reply search(const std::deque<const rib::Table*>& tables, std::unique_ptr<RouteView> view, const Request& request,
             bool count_only) {
  Collector collector(std::move(view), count_only);
  if (is_lookup(request)) {
    return {std::bind_front(&RouteLookup::step,
                            std::make_shared<RouteLookup>(tables, std::move(collector), RouteQuery(request)))};
  }
  return {std::bind_front(&Walk::step, std::make_shared<Walk>(tables, std::move(collector)))};
}

// An answer without routes waits for a count of the rejected paths that match, and says if there are any. If there are
// none, it gives the other hint.
class RejectedHint {
 public:
  RejectedHint(Reply answer, Reply rejected, std::string other_hint)
      : answer_(std::move(answer)), rejected_(std::move(rejected)), other_hint_(std::move(other_hint)) {}

  Status operator()(json::object& line) {
    if (!empty_answer_) {
      const Status status = answer_.next(line);
      const json::value* routes = line.if_contains("routes");
      const json::value* paths = line.if_contains("paths");
      has_routes_ |= (routes != nullptr && !routes->as_array().empty()) || (paths != nullptr && *paths != 0);
      if (status != Status::finished || has_routes_) {
        return status;
      }
      empty_answer_.emplace(line, json::storage_ptr());
      line.clear();
    }
    json::object totals;
    if (rejected_.next(totals) != Status::finished) {
      return Status::more;
    }
    line = *empty_answer_;
    if (const auto count = totals.at("paths").to_number<size_t>(); count > 0) {
      line["hint"] = fmt::format("{} rejected path{}; add --rejected", count, count == 1 ? " matches" : "s match");
    } else if (!other_hint_.empty()) {
      line["hint"] = other_hint_;
    }
    return Status::finished;
  }

 private:
  Reply answer_;
  Reply rejected_;
  std::string other_hint_;
  std::optional<json::object> empty_answer_;
  bool has_routes_ = false;
};

Reply list_or_count(Services& services, const Request& request, const std::deque<const rib::Table*>& tables) {
  auto view = RouteView::for_request(services, request);
  const bool count_only = request.flag("count");
  if (count_only && !is_lookup(request) && !request.flag("rejected") && !request.find("received") &&
      !request.find("advertised") && RouteFilter(services, request).empty()) {
    Totals totals;
    for (const rib::Table* table : tables) {
      totals.prefixes += table->best_path_count();
      totals.paths += table->counts().accepted;
    }
    return Reply::of(totals.describe());
  }
  return search(tables, std::move(view), request, count_only);
}

}  // namespace

Reply show_routes(Services& services, const Request& request) {
  net::FamilySet usual(net::default_families);
  for (const net::Family family : net::all_families) {
    usual.set(family, usual.contains(family) || (traits(family).has_route_targets && request.find("target")));
  }
  const std::deque<const rib::Table*> tables = tables_in(services, request, RouteQuery(request).families(usual));
  Reply answer = list_or_count(services, request, tables);
  auto rejected = RouteView::rejected_for(services, request);
  if (!rejected) {
    return answer;
  }
  return {RejectedHint(std::move(answer), search(tables, std::move(rejected), request, true),
                       request.find("target") ? "" : hint_at_other_families(services, request))};
}

}  // namespace peregrine::control
