#include "agent.hpp"

#include <linux/rtnetlink.h>

#include <array>

#include "peregrine/transport/netlink.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {
namespace {

using Part = HostTable::Part;

struct Stage {
  Part part;
  uint16_t request;
  uint8_t family;
};

// The dump of links waits for the kernel to finish with a link that is going down.
constexpr auto stages = std::to_array<Stage>({
    {Part::links, RTM_GETLINK, AF_UNSPEC},
    {Part::addresses, RTM_GETADDR, AF_UNSPEC},
    {Part::objects, RTM_GETNEXTHOP, AF_UNSPEC},
    {Part::ipv4_routes, RTM_GETROUTE, AF_INET},
    {Part::ipv6_routes, RTM_GETROUTE, AF_INET6},
});

// A datagram must fit the socket's send buffer.
constexpr size_t most_sent_at_once = size_t{64} * 1024;

const Route* own_route(const Event& event, const std::optional<Place>& place) {
  const auto* route = std::get_if<Route>(&event.entry);
  return route != nullptr && place && route->protocol == bgp_protocol && route->is_in(*place) ? route : nullptr;
}

// An IPv6 dump finds its place again by counting, and does not say that it has been disturbed.
bool makes_a_dump_skip(const Event& event, const HostTable& table) {
  const auto* route = std::get_if<Route>(&event.entry);
  return route != nullptr && event.verb == Verb::remove && !route->prefix.address().is_v4() && table.follows(*route);
}

size_t whole_messages_in(net::Bytes requests) {
  size_t size = 0;
  while (size < std::min(requests.size(), most_sent_at_once)) {
    size += reinterpret_cast<const nlmsghdr*>(&requests[size])->nlmsg_len;
  }
  return size;
}

}  // namespace

Agent::Agent(transport::Loop& loop, std::function<void(News)> tell)
    : tell_(std::move(tell)),
      reader_(loop, monitor_.number(), transport::Lane::input, [this] { return read_notifications(); }),
      scanner_(loop, transport::Lane::work, [this] { return scan_step(); }) {
  monitor_.subscribe(writer_.port());
  writer_.set_buffer_size(4U << 20);  // for a refusal of every request
}

void Agent::write(net::Bytes requests) {
  WriteResult result;
  const auto refused = [&](const std::string& why) {
    if (!why.empty() && result.refusals++ == 0) {
      result.first_refusal = why;
    }
  };
  while (!requests.empty()) {
    const size_t size = whole_messages_in(requests);
    int error = writer_.send(requests.first(size));
    requests = requests.subspan(size);
    while (error == 0 || error == ENOBUFS) {
      refused(error == 0 ? "" : "some of its refusals were lost");
      error = writer_.receive([&](const nlmsghdr& message) { refused(describe_refusal(message)); });
    }
    refused(error == EAGAIN ? "" : "cannot write to netlink: " + transport::error_text(error));
  }
  tell({.write = std::move(result)});
}

bool Agent::read_notifications() {
  News news;
  int error = 0;
  for (int left = 256; left > 0 && (error == 0 || error == ENOBUFS); --left) {
    error = monitor_.receive([&](const nlmsghdr& message) {
      if (const auto event = parse_event(message)) {
        take_notification(*event, news);
      }
    });
    if (error == ENOBUFS) {
      news.needs_scan = news.was_overrun = true;
    }
  }
  tell(std::move(news));
  return error == 0 || error == ENOBUFS;
}

void Agent::take_notification(const Event& event, News& news) {
  if (scan_ && scan_->stage == stages.size() && makes_a_dump_skip(event, scan_->table)) {
    scan_->torn.insert(Part::ipv6_routes);
  }
  const std::optional<Place>& place = scan_ ? scan_->place : place_;
  if (const Route* route = own_route(event, place)) {
    news.sightings.push_back({route->prefix, route->fingerprint(), event.verb == Verb::remove});
    news.needs_scan |= event.verb != Verb::remove;  // it may have replaced somebody else's
    return;
  }
  news.needs_scan |= !table_.apply(event);
  if (scan_) {
    scan_->missed.push_back(event);
  }
}

void Agent::catch_up() {
  for (int left = 1000; left > 0 && read_notifications(); --left) {
  }
}

void Agent::begin_scan(const std::optional<Place>& place) {
  catch_up();  // what is waiting is older than the dump, and after an overrun there are gaps in it
  scan_.emplace(Scan{place, HostTable(place)});
  scanner_.wake();
}

bool Agent::scan_step() {
  if (!scan_) {
    return false;
  }
  Scan& scan = *scan_;
  News news;
  if (stages[scan.stage].part == Part::ipv6_routes) {
    // In one go, with no write of ours meanwhile. What we are told right after it has then happened during it.
    catch_up();
    while (read_dump(scan, news)) {
    }
  } else {
    read_dump(scan, news);
  }
  const bool is_over = scan.stage == stages.size();
  if (is_over) {
    tell(std::exchange(news, {}));  // it is older than what is waiting
    catch_up();
    finish_scan(scan, news);
    scan_.reset();
  }
  tell(std::move(news));
  return !is_over;
}

// One datagram. True if the stage has more.
bool Agent::read_dump(Scan& scan, News& news) {
  const size_t stage = scan.stage;
  int error =
      std::exchange(scan.is_requested, true) ? 0 : dumper_.request_dump(stages[stage].request, stages[stage].family);
  if (error == 0) {
    error = dumper_.receive([&](const nlmsghdr& message) { take_dumped(scan, message, news); });
  }
  if (error != 0) {
    scan.result.error = transport::error_text(error);
    scan.stage = stages.size();
  }
  return scan.stage == stage;
}

void Agent::take_dumped(Scan& scan, const nlmsghdr& message, News& news) {
  if ((message.nlmsg_flags & NLM_F_DUMP_INTR) != 0) {
    scan.torn.insert(stages[scan.stage].part);
  }
  if (message.nlmsg_type == NLMSG_DONE || message.nlmsg_type == NLMSG_ERROR) {
    const int error = transport::netlink::error_in(message);
    if (stages[scan.stage].request == RTM_GETNEXTHOP && (error == 0 || error == EOPNOTSUPP)) {
      scan.result.has_objects = error == 0;
    } else if (error != 0) {
      scan.result.error = transport::error_text(error);
    }
    ++scan.stage;
    scan.is_requested = false;
  } else if (const auto event = parse_event(message)) {
    if (const Route* route = own_route(*event, scan.place)) {
      news.sightings.push_back({route->prefix, route->fingerprint(), false, true});
    } else {
      scan.table.apply(*event);
    }
  }
}

void Agent::finish_scan(Scan& scan, News& news) {
  if (scan.result.error.empty()) {
    for (const Event& event : scan.missed) {
      news.needs_scan |= !scan.table.apply(event);
    }
    // On a busy host every scan may be torn. So we look once more, and after that only for what is in doubt.
    const bool will_repeat = !scan.torn.empty() && !was_torn_;
    was_torn_ = !scan.torn.empty();
    scan.result.may_lack_ipv6_routes = will_repeat && scan.torn.contains(Part::ipv6_routes);
    news.needs_scan |= will_repeat;
    for (const Part part : scan.torn) {
      news.needs_scan |= scan.table.fill_in(part, table_);
    }
    scan.table.succeed(std::move(table_));
    table_ = std::move(scan.table);
    place_ = scan.place;
    for (const auto& [id, object] : table_.objects()) {
      if (place_ && place_->has_object(id)) {
        scan.result.objects.push_back(object);
      }
    }
  }
  news.scan = std::move(scan.result);
}

// The main loop takes each piece of news in one go, so none may be large.
void Agent::tell(News news) {
  constexpr size_t most_routes = 1024;
  const HostChanges changes = table_.take_changes();
  news.interfaces = table_.take_interfaces();
  std::span rest(changes);
  for (; rest.size() > most_routes; rest = rest.subspan(most_routes)) {
    tell_({.host_routes = {rest.begin(), rest.begin() + most_routes}});
  }
  news.host_routes.assign(rest.begin(), rest.end());
  std::span sightings(news.sightings);
  for (; sightings.size() > most_routes; sightings = sightings.subspan(most_routes)) {
    tell_({.sightings = {sightings.begin(), sightings.begin() + most_routes}});
  }
  news.sightings = std::vector(sightings.begin(), sightings.end());
  tell_(std::move(news));
}

}  // namespace peregrine::kernel
