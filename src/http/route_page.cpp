#include "route_page.hpp"

#include <map>
#include <set>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "peregrine/net/printable.hpp"

namespace peregrine::http {
namespace {

// First finds the page's prefixes, and then describes only those.
class RoutePage {
 public:
  RoutePage(control::Services& services, PageSelection selection, DescribeRoute describe)
      : services_(services),
        selection_(std::move(selection)),
        describe_(std::move(describe)),
        search_(walk_routes(services, selection_.routes, [this](const ListedRoute& route) { consider(route); })) {}
  RoutePage(const RoutePage&) = delete;
  RoutePage& operator=(const RoutePage&) = delete;

  bool step(std::string& out) {
    if (search_) {
      if (!search_()) {
        search_ = nullptr;
        out += head();
      } else if (++steps_ % steps_per_probe == 0) {
        out += ' ';  // only a write shows that the visitor has left
      }
      return true;
    }
    constexpr size_t paths_per_step = 4096;
    for (size_t paths = 0; !page_.empty() && paths < paths_per_step && out.size() < bytes_per_piece;) {
      paths += write_row(page_.extract(page_.begin()).value(), out);
    }
    if (page_.empty()) {
      out += "\n]}\n";
    }
    return !page_.empty();
  }

 private:
  static constexpr size_t steps_per_probe = 16;

  // Counts prefixes. A walk visits the routes of each one together.
  struct Tally {
    size_t count = 0;
    std::pair<net::Family, rib::PrefixId> last;

    bool add(const ListedRoute& route) {
      const std::pair prefix(route.table.family(), route.id);
      if (count > 0 && last == prefix) {
        return false;
      }
      last = prefix;
      ++count;
      return true;
    }
  };

  bool has_reason(const ListedRoute& route) const {
    return selection_.reason.empty() || route.reason == selection_.reason;
  }

  bool is_backward() const { return selection_.before && !selection_.after; }

  void consider(const ListedRoute& route) {
    if (!route.reason.empty()) {
      reasons_[std::string(route.reason)].add(route);
    }
    if (!has_reason(route) || !total_.add(route)) {
      return;
    }
    const net::RouteKey prefix = route.table.route_key(route.id);
    if (is_backward() && prefix >= selection_.before) {
      return;
    }
    if (selection_.after && prefix <= *selection_.after) {
      ++offset_;
      return;
    }
    const bool is_full = page_.size() == rows_per_page;
    if (is_full && !is_backward() && prefix > *page_.rbegin()) {
      return;
    }
    page_.insert(prefix);
    if (page_.size() > rows_per_page) {
      page_.erase(is_backward() ? page_.begin() : std::prev(page_.end()));
      offset_ += is_backward() ? 1 : 0;
    }
  }

  std::string head() const {
    boost::json::object reasons;
    for (const auto& [reason, tally] : reasons_) {
      reasons[reason] = tally.count;
    }
    return fmt::format(R"({{"total":{},"offset":{},"reasons":{},"routes":[)", total_.count, offset_,
                       serialize(reasons));
  }

  // Returns how many paths it has looked at. The prefix may have lost its routes by now.
  size_t write_row(const net::RouteKey& prefix, std::string& out) {
    RouteSelection only = selection_.routes;
    only.key = prefix;
    boost::json::object row;
    size_t matching = 0;
    size_t looked_at = 0;
    const auto look_up = walk_routes(services_, std::move(only), [&](const ListedRoute& route) {
      looked_at = route.table.paths(route.id).size();
      if (has_reason(route) && ++matching == 1) {
        row = describe_(route);
      }
    });
    while (look_up()) {
    }
    if (matching > 0) {
      row["paths"] = matching;
      out += std::exchange(has_rows_, true) ? ",\n" : "\n";
      out += net::as_utf8(serialize(row));
    }
    return looked_at;
  }

  control::Services& services_;
  PageSelection selection_;
  DescribeRoute describe_;
  std::function<bool()> search_;  // until it is done
  std::set<net::RouteKey> page_;
  std::map<std::string, Tally> reasons_;
  Tally total_;
  size_t offset_ = 0;
  size_t steps_ = 0;
  bool has_rows_ = false;
};

}  // namespace

Response page_of_routes(control::Services& services, PageSelection selection, DescribeRoute describe) {
  const auto rows = std::make_shared<RoutePage>(services, std::move(selection), std::move(describe));
  return {200, json_type, [rows](std::string& out) { return rows->step(out); }};
}

}  // namespace peregrine::http
