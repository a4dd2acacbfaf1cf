#include <algorithm>
#include <deque>

#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/rib/sorted_walk.hpp"
#include "route_filter.hpp"
#include "route_view.hpp"

namespace peregrine::control {
namespace {

using Status = Reply::Status;

struct Totals {
  size_t prefixes = 0;
  size_t paths = 0;

  void add(size_t paths_of_prefix) {
    prefixes += paths_of_prefix > 0 ? 1 : 0;
    paths += paths_of_prefix;
  }

  json::object describe() const { return {{"prefixes", prefixes}, {"paths", paths}}; }
};

// A pass over whole tables, a step for each line.
class Walk {
 public:
  Walk(std::deque<const rib::Table*> tables, std::unique_ptr<RouteView> view)
      : tables_(std::move(tables)), view_(std::move(view)) {}

  Status count_step(json::object& line) {
    constexpr size_t work_per_step = 8192;
    for (size_t work = 0; !tables_.empty(); tables_.pop_front(), cursor_ = 0) {
      const rib::Table& table = *tables_.front();
      const size_t weight = view_->weight(table.family());
      for (; cursor_ < table.id_limit(); ++cursor_) {
        if (work >= work_per_step) {
          return Status::more;
        }
        const auto id = static_cast<rib::PrefixId>(cursor_);
        totals_.add(view_->count(table, id));
        work += 1 + (std::max<size_t>(table.paths(id).size(), 1) * weight);
      }
    }
    line = totals_.describe();
    return Status::finished;
  }

  Status list_step(json::object& line) {
    json::array routes(line.storage());
    while (!tables_.empty() && list_some(*tables_.front(), routes)) {
      tables_.pop_front();
      sorted_.reset();
    }
    if (!routes.empty() || tables_.empty()) {
      line["routes"] = std::move(routes);
    }
    return tables_.empty() ? Status::finished : Status::more;
  }

 private:
  // True when the table is done.
  bool list_some(const rib::Table& table, json::array& routes) {
    constexpr size_t bytes_per_line = size_t{64} * 1024;
    constexpr size_t bytes_per_route = 128;
    if (!sorted_) {
      sorted_.emplace(table, [this, &table](rib::PrefixId id) { return view_->count(table, id) > 0; });
    }
    const size_t weight = view_->weight(table.family());
    if (!sorted_->prepare_step(weight)) {
      return false;
    }
    for (size_t size = 0; size + (routes.size() * bytes_per_route) < bytes_per_line;) {
      const auto id = sorted_->next();
      if (!id) {
        return true;
      }
      size += (16 * weight) + view_->describe(table, *id, routes);
    }
    return false;
  }

  std::deque<const rib::Table*> tables_;
  std::unique_ptr<RouteView> view_;
  std::optional<rib::SortedWalk> sorted_;
  size_t cursor_ = 0;
  Totals totals_;
};

// An address without a length asks for the longest prefix for which the view has a route.
Reply look_up(const std::deque<const rib::Table*>& tables, RouteView& view, std::string_view text, bool count_only) {
  const bool is_exact = text.find('/') != std::string_view::npos;
  const net::Address address = is_exact ? net::Prefix::parse(text).address() : net::Address::parse(text);
  const unsigned longest = is_exact ? net::Prefix::parse(text).length() : address_bits(address.version);
  const unsigned lengths = is_exact ? 1 : longest + 1;
  json::array routes;
  Totals totals;
  for (const rib::Table* table : tables) {
    if (table->facts().version != address.version) {
      continue;
    }
    for (unsigned shorter = 0; shorter < lengths; ++shorter) {
      if (const auto id = table->find(net::Prefix(address, longest - shorter)); id && view.count(*table, *id) > 0) {
        totals.add(view.count(*table, *id));
        view.describe(*table, *id, routes);
        break;
      }
    }
  }
  return Reply::of(count_only ? totals.describe() : json::object{{"routes", std::move(routes)}});
}

bool is_lookup(const Request& request) {
  return request.find("prefix") && !request.flag("or-longer") && !request.flag("or-shorter");
}

Reply search(const std::deque<const rib::Table*>& tables, std::unique_ptr<RouteView> view, const Request& request,
             bool count_only) {
  if (is_lookup(request)) {
    return look_up(tables, *view, request.required("prefix"), count_only);
  }
  return {[walk = std::make_shared<Walk>(tables, std::move(view)), count_only](json::object& line) {
    return count_only ? walk->count_step(line) : walk->list_step(line);
  }};
}

// An answer without routes waits for a count of the rejected paths that match, and says if there are any.
class RejectedHint {
 public:
  RejectedHint(Reply answer, Reply rejected) : answer_(std::move(answer)), rejected_(std::move(rejected)) {}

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
    }
    return Status::finished;
  }

 private:
  Reply answer_;
  Reply rejected_;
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
  const auto family = request.find("family");
  std::deque<const rib::Table*> tables;
  const auto families = family ? net::FamilySet{net::parse_family(*family)} : net::FamilySet(net::default_families);
  for (const net::Family member : families.members()) {
    tables.push_back(&services.rib->table(member));
  }
  Reply answer = list_or_count(services, request, tables);
  auto rejected = RouteView::rejected_for(services, request);
  return rejected ? Reply{RejectedHint(std::move(answer), search(tables, std::move(rejected), request, true))} : answer;
}

}  // namespace peregrine::control
