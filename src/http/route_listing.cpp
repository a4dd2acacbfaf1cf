#include "route_listing.hpp"

#include <boost/json/serialize.hpp>

#include "peregrine/advertise/replay.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::http {
namespace {

// Visits the selected routes. Work is counted in paths looked at.
class RouteWalk {
 public:
  using Visit = std::function<void(const ListedRoute&)>;

  RouteWalk(control::Services& services, RouteSelection selection)
      : services_(services),
        rib_(*services.rib),
        selection_(std::move(selection)),
        families_(selection_.families.members()),
        communities_(services.config),
        replay_(rib_) {}

  // Stops early once `out`, which `visit` may add to, holds a piece. True while there is more.
  bool step(const std::string& out, const Visit& visit) {
    constexpr size_t work_per_step = 32768;
    if (is_about_export()) {
      services_.advertiser.collect_changes();
    }
    for (work_ = 0; family_index_ < families_.size() && count_ < selection_.limit;) {
      if (work_ >= work_per_step || out.size() >= bytes_per_piece) {
        return true;
      }
      const rib::Table& table = rib_.table(families_[family_index_]);
      if (selection_.key) {
        if (const auto id = table.family() == selection_.key->family ? table.find(*selection_.key) : std::nullopt) {
          visit_prefix(table, *id, visit);
        }
        ++family_index_;
      } else if (selection_.prefix) {
        look_up(table, *selection_.prefix, visit);
        ++family_index_;
      } else if (const auto id = next_id(table)) {
        visit_prefix(table, *id, visit);
      } else {
        ++family_index_;
      }
    }
    return false;
  }

  // How many have been visited, not counting one that is being visited.
  size_t count() const { return count_; }

 private:
  bool is_about_export() const {
    return selection_.kind == RouteKind::exported || selection_.kind == RouteKind::not_exported;
  }

  void look_up(const rib::Table& table, const net::Prefix& prefix, const Visit& visit) {
    if (table.facts().version != prefix.version()) {
      return;
    }
    const unsigned lengths = selection_.is_exact ? 1 : prefix.length() + 1;
    for (unsigned shorter = 0; shorter < lengths && count_ == 0; ++shorter) {
      if (const auto id = table.find(net::Prefix(prefix.address(), prefix.length() - shorter))) {
        visit_prefix(table, *id, visit);
      }
    }
  }

  // Nothing at the end of a table, and the next call begins another.
  std::optional<rib::PrefixId> next_id(const rib::Table& table) {
    if (cursor_ == 0) {
      ids_ = is_about_export() ? ids_for_receiver(table) : ids_of_senders(table);
    }
    if (const auto word = ids_.next_ids(cursor_)) {
      const rib::PrefixId id = rib::PrefixBitmap::id_at(word->index, std::countr_zero(word->bits));
      if (index_of(id) < table.id_limit()) {
        cursor_ = index_of(id) + 1;
        return id;
      }
    }
    cursor_ = 0;
    return std::nullopt;
  }

  // Only the footprints of the sources that have such routes, so one neighbor's listing does not cost the whole table.
  rib::PrefixBitmap ids_of_senders(const rib::Table& table) {
    rib::Footprint footprint;
    for (size_t i = 0; i < rib_.sources().id_limit(); ++i) {
      const rib::Source& source = rib_.sources()[static_cast<rib::SourceId>(i)];
      if (is_sender(source, table.family()) && may_have_routes(source.counts[table.family()])) {
        footprint.add(source.footprints[table.family()]);
      }
    }
    work_ += rib_.sources().id_limit();
    return footprint.ids();
  }

  rib::PrefixBitmap ids_for_receiver(const rib::Table& table) const {
    rib::PrefixBitmap ids;
    const advertise::Membership* member = receiver(table.family());
    if (member == nullptr) {
      return ids;
    }
    ids.fill(table.id_limit());
    if (member->ids().slots() != nullptr) {
      return ids;  // its Adj-RIB-Out is not by prefix
    }
    if (selection_.kind == RouteKind::exported) {
      ids.keep_only(member->adj_rib_out().advertised());
    } else {
      ids.erase_all(member->adj_rib_out().advertised());
    }
    return ids;
  }

  bool is_sender(const rib::Source& source, net::Family family) const {
    if (source.retired_families.contains(family) || (selection_.address && source.address != *selection_.address)) {
      return false;
    }
    if (const auto& name = selection_.neighbor) {
      const bool is_unnumbered = name->address.is_unspecified();
      return (source.address == name->address || is_unnumbered) && source.link == name->interface &&
             source.has_address() && !source.recorded;
    }
    return true;
  }

  bool may_have_routes(const rib::PathCounts& counts) const {
    if (selection_.kind == RouteKind::received) {
      return counts.stored > 0;
    }
    return (selection_.kind == RouteKind::filtered ? counts.rejected() : counts.accepted) > 0;
  }

  bool is_of_kind(const rib::Path& path, const rib::Path* best) const {
    switch (selection_.kind) {
      case RouteKind::accepted:
        return path.is_eligible();
      case RouteKind::best:
        return &path == best;
      case RouteKind::filtered:
        return !path.is_eligible();
      default:
        return true;
    }
  }

  const advertise::Membership* receiver(net::Family family) const {
    const session::Neighbor* neighbor = selection_.neighbor ? services_.speaker.find(*selection_.neighbor) : nullptr;
    return neighbor != nullptr && neighbor->session() != nullptr ? neighbor->session()->membership(family) : nullptr;
  }

  void visit_prefix(const rib::Table& table, rib::PrefixId id, const Visit& visit) {
    work_ += 1 + table.paths(id).size();
    if (is_about_export()) {
      visit_exports(table, id, visit);
      return;
    }
    for (const rib::Path& path : table.paths(id)) {
      if (is_of_kind(path, table.best(id)) && is_sender(rib_.sources()[path.source], table.family())) {
        offer(table, id, &path, rib_.attributes()[path.attributes].bytes(), visit);
      }
    }
  }

  // Export is run again, so a route is left out while a change to it waits to be sent.
  void visit_exports(const rib::Table& table, rib::PrefixId id, const Visit& visit) {
    constexpr size_t work_per_attempt = 32;
    const advertise::Membership* member = receiver(table.family());
    if (member == nullptr) {
      return;
    }
    const bool wants_sent = selection_.kind == RouteKind::exported;
    for (const rib::PrefixId export_id : member->ids().of_prefix(id)) {
      work_ += work_per_attempt;
      if (member->adj_rib_out().is_advertised(export_id) != wants_sent ||
          advertise::Replay::is_pending(*member, export_id)) {
        continue;
      }
      for (const advertise::Attempt& attempt : replay_.run(*member, export_id)) {
        work_ += work_per_attempt * member->profile()->policy.weight();
        const rib::Path* path = attempt.path ? &*attempt.path : nullptr;
        const bool is_sent = attempt.withheld == advertise::Withheld::no;
        if (wants_sent && is_sent) {
          offer(table, id, path, attempt.attributes, visit);
        } else if (!wants_sent && !is_sent && path != nullptr && attempt.withheld != advertise::Withheld::own_route) {
          offer(table, id, path, rib_.attributes()[path->attributes].bytes(), visit);
        }
      }
    }
  }

  void offer(const rib::Table& table, rib::PrefixId id, const rib::Path* path, net::Bytes attributes,
             const Visit& visit) {
    static const rib::Source ourselves;
    const rib::Source& source = path != nullptr ? rib_.sources()[path->source] : ourselves;
    const std::string_view reason = path != nullptr ? rib::reason_code(path->rejection, source) : "";
    const net::Bytes large = attribute_value(attributes, wire::AttributeCode::large_communities);
    const ListedRoute route{table, id, path, source, attributes, reason, communities_.apply(large, reason)};
    work_ += 8 + route.large_communities.size();
    if (count_ < selection_.limit && (!selection_.filter || selection_.filter(route))) {
      visit(route);
      ++count_;
    }
  }

  control::Services& services_;
  const rib::Rib& rib_;
  RouteSelection selection_;
  std::vector<net::Family> families_;
  RejectCommunities communities_;
  advertise::Replay replay_;
  size_t family_index_ = 0;
  rib::PrefixBitmap ids_;  // where to look in that family's table
  size_t cursor_ = 0;
  size_t work_ = 0;
  size_t count_ = 0;
};

}  // namespace

net::Address ListedRoute::next_hop() const {
  const auto decoded = wire::NextHop::decode(attribute_value(attributes, wire::AttributeCode::next_hop));
  return decoded.value_or(wire::NextHop()).address;
}

std::string_view ListedRoute::origin(std::string_view incomplete) const {
  const std::array<std::string_view, 3> names{"IGP", "EGP", incomplete};
  const net::Bytes value = attribute_value(attributes, wire::AttributeCode::origin);
  return value.empty() ? incomplete : names[value.front()];
}

std::function<bool()> walk_routes(control::Services& services, RouteSelection selection,
                                  std::function<void(const ListedRoute&)> visit) {
  return [walk = std::make_shared<RouteWalk>(services, std::move(selection)), visit = std::move(visit)] {
    return walk->step({}, visit);
  };
}

Response list_routes(control::Services& services, RouteSelection selection, Frame frame, DescribeRoute describe) {
  return {200, json_type,
          [walk = std::make_shared<RouteWalk>(services, std::move(selection)), frame = std::move(frame),
           describe = std::move(describe)](std::string& out) mutable {
            out += std::exchange(frame.head, {});
            const bool has_more = walk->step(out, [&](const ListedRoute& route) {
              out += walk->count() > 0 ? ",\n" : "\n";
              out += serialize(describe(route));
            });
            if (!has_more) {
              out += '\n' + frame.tail + '\n';
            }
            return has_more;
          }};
}

Response count_routes(control::Services& services, RouteSelection selection, Frame frame) {
  return {
      200, json_type,
      [walk = std::make_shared<RouteWalk>(services, std::move(selection)), frame = std::move(frame)](std::string& out) {
        const bool has_more = walk->step(out, [](const ListedRoute&) {});
        if (!has_more) {
          out += frame.head + std::to_string(walk->count()) + frame.tail + '\n';
        }
        return has_more;
      }};
}

}  // namespace peregrine::http
