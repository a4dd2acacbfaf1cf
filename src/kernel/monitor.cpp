#include "peregrine/kernel/monitor.hpp"

#include <cerrno>
#include <utility>

namespace peregrine::kernel {

namespace {

// Before Linux 5.3 the request is of an unknown type (rtnetlink_rcv_msg in net/core/rtnetlink.c).
bool lacks_objects(const DumpChunk& chunk) {
  return chunk.part == Part::objects && chunk.error == EOPNOTSUPP;
}

}  // namespace

Monitor::Monitor(transport::Loop& loop, Host& host, Handler& handler, uint32_t own_port,
                 std::optional<uint32_t> predecessor_port)
    : host_(host),
      handler_(handler),
      reader_(loop, socket_.number(), transport::Lane::input, [this] { return read(); }) {
  socket_.ignore(own_port, predecessor_port);
  socket_.subscribe();
}

bool Monitor::read() {
  for (int left = 256; left > 0; --left) {
    const auto [error, datagram] = socket_.receive();
    if (error == ENOBUFS) {
      ++overruns_;
      handler_.on_events_lost();
    } else if (error != 0) {
      return false;
    }
    for_each_message(datagram, [this](const nlmsghdr& message) {
      if (const auto event = parse_event(message)) {
        take_notification(*event, message.nlmsg_pid);
      }
    });
    handler_.on_change();
  }
  return true;
}

void Monitor::catch_up() {
  for (int left = 256; left > 0 && read(); --left) {
  }
}

const TableAndMetric* Monitor::place_in(uint32_t table) const {
  const auto place = places_.find(table);
  return place != places_.end() ? &place->second : nullptr;
}

const PrefixRoute* Monitor::own_route_in(const Event& event) const {
  const auto* entry = std::get_if<PrefixRoute>(&event.entry);
  const TableAndMetric* place = entry != nullptr ? place_in(entry->route.table) : nullptr;
  return place != nullptr && entry->route.is_in(*place) ? entry : nullptr;
}

const Object* Monitor::own_object_in(const Event& event) const {
  const auto* object = std::get_if<Object>(&event.entry);
  return object != nullptr && table_and_metric_ && table_and_metric_->has_object(object->id) ? object : nullptr;
}

void Monitor::take_notification(const Event& event, uint32_t port) {
  const auto* entry = std::get_if<PrefixRoute>(&event.entry);
  // An IPv6 dump finds its place again by counting, and does not say that it was disturbed (fib6_dump_table in
  // net/ipv6/ip6_fib.c).
  if (entry != nullptr && scan_ && scan_->part == Part::ipv6_routes && event.verb == Verb::remove) {
    scan_->is_interrupted |= !entry->prefix.address().is_v4() && host_.follows(*entry);
  }
  if (entry != nullptr && scan_ && event.verb == Verb::remove) {
    scan_->result.gaps.note_removal(entry->prefix);
  }
  if (own_route_in(event) != nullptr) {
    handler_.on_interference(port, entry);
    return;
  }
  if (const Object* object = own_object_in(event); object != nullptr && is_ours(*object)) {
    handler_.on_interference(port, nullptr);
    return;
  }
  // A route that is replaced goes without a notification of its own, whoever it belonged to (fib_table_insert in
  // net/ipv4/fib_trie.c, fib6_add_rt2node in net/ipv6/ip6_fib.c).
  if (const TableAndMetric* place = entry != nullptr ? place_in(entry->route.table) : nullptr;
      place != nullptr && event.verb == Verb::replace && entry->route.is_beside(*place)) {
    handler_.on_replaced(port, *entry);
  }

  const auto* link = std::get_if<net::LinkState>(&event.entry);
  const net::Interface* known = link != nullptr ? host_.interfaces().find(link->index) : nullptr;
  const bool is_lost = known != nullptr && (event.verb == Verb::remove || link->has_lost_carrier_since(*known) ||
                                            (known->is_enabled && !link->is_enabled));
  if (!host_.apply(event)) {
    handler_.on_events_lost();
  }
  if (is_lost) {
    handler_.on_link_down(link->index);
  }
}

void Monitor::begin_scan(const std::optional<TableAndMetric>& place, std::map<uint32_t, TableAndMetric> places) {
  catch_up();  // what is waiting is older than the dump, and after an overrun there are gaps in it
  table_and_metric_ = place;
  places_ = std::move(places);
  scan_ = Scan();
  host_.begin_scan(place);
}

void Monitor::note_request(const nlmsghdr& request) {
  if (scan_ && scan_->part <= Part::ipv4_routes && request.nlmsg_type == RTM_DELROUTE) {
    const auto event = parse_event(request);
    if (const auto* entry = event ? std::get_if<PrefixRoute>(&event->entry) : nullptr) {
      scan_->result.gaps.note_removal(entry->prefix);
    }
  }
}

std::optional<Part> Monitor::part_after(const DumpChunk& chunk) {
  if (!chunk.is_last) {
    return chunk.part;
  }
  const bool is_over = chunk.part == Part::ipv6_routes || (chunk.error != 0 && !lacks_objects(chunk));
  return is_over ? std::nullopt : std::optional(static_cast<Part>(static_cast<int>(chunk.part) + 1));
}

std::optional<Monitor::ScanResult> Monitor::take(const DumpChunk& chunk) {
  if (!scan_) {
    return std::nullopt;
  }
  Scan& scan = *scan_;
  if (chunk.error != 0 && !lacks_objects(chunk)) {
    scan_.reset();
    host_.abandon_scan();
    return ScanResult{transport::error_text(chunk.error)};
  }
  scan.is_interrupted |= chunk.is_interrupted;
  scan.result.has_objects |= chunk.part == Part::objects && chunk.error == 0;
  for_each_message(chunk.messages, [&](const nlmsghdr& message) {
    if (const auto event = parse_event(message)) {
      take_dumped(scan, *event);
    }
  });
  if (chunk.is_last) {
    finish_part(scan);
  }
  if (const auto next = part_after(chunk)) {
    scan.part = *next;
    return std::nullopt;
  }
  // On a busy host every scan may be interrupted. So we look once more, and after that only for what is in doubt.
  if (!std::exchange(was_interrupted_, scan.has_interrupted_part) && scan.has_interrupted_part) {
    handler_.on_events_lost();
  }
  ScanResult result = std::move(scan.result);
  scan_.reset();
  return result;
}

void Monitor::take_dumped(Scan& scan, const Event& event) {
  if (const PrefixRoute* entry = own_route_in(event)) {
    handler_.on_dumped(*entry);
    return;
  }
  const Object* object = own_object_in(event);
  if (object != nullptr) {
    scan.own_objects.push_back(*object);
  }
  if (object == nullptr || !is_ours(*object)) {
    host_.take_dumped(event);
  }
}

void Monitor::finish_part(Scan& scan) {
  catch_up();  // what has happened during the dump
  const bool is_interrupted = std::exchange(scan.is_interrupted, false);
  scan.has_interrupted_part |= is_interrupted;
  if (!host_.finish_part(scan.part, is_interrupted, scan.result.gaps)) {
    handler_.on_events_lost();
  }
  if (scan.part == Part::objects) {
    handler_.on_dumped(scan.own_objects);
  } else if (scan.part == Part::ipv4_routes) {
    scan.result.whole.insert(net::Family::ipv4_unicast);
  } else if (scan.part == Part::ipv6_routes && (!is_interrupted || was_interrupted_)) {
    scan.result.whole.insert(net::Family::ipv6_unicast);
  }
}

}  // namespace peregrine::kernel
