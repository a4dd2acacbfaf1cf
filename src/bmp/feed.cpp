#include "peregrine/bmp/feed.hpp"

#include <unistd.h>

#include <algorithm>

namespace peregrine::bmp {

namespace {

using View = config::BmpStation::View;

std::string host_name() {
  std::array<char, 256> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

template <typename Count>
void add_gauges(std::vector<Statistic>& statistics, Gauge of_all, Gauge of_family, net::FamilySet families,
                Count count) {
  uint64_t sum = 0;
  for (const net::Family family : families.members()) {
    sum += statistics.emplace_back(Statistic{of_family, family, count(family)}).value;
  }
  statistics.push_back({of_all, std::nullopt, sum});
}

}  // namespace

Feed::Feed(const config::BmpStation& config, const session::RoutingView& routing, session::Speaker& speaker,
           std::function<void()> wake)
    : config_(config),
      routing_(routing),
      speaker_(speaker),
      wake_(std::move(wake)),
      loc_rib_{.is_loc_rib = true, .asn = speaker.router().asn, .identifier = speaker.router().id.v4_bits()} {
  write_initiation(out_, host_name(), "Peregrine " PEREGRINE_VERSION);
  if (config.monitors(View::loc_rib)) {
    add_loc_rib();
  }
  for (const auto& [name, neighbor] : speaker.neighbors()) {
    if (const session::Session* session = neighbor.session()) {
      Feed::on_up(neighbor);
      // One without graceful restart need never send End-of-RIB.
      if (!session->parameters().negotiated.graceful_restart) {
        peers_.at(session->source().peer_id)->complete = session->parameters().negotiated.families;
        incomplete_.erase(session->source().peer_id);
      }
    }
  }
  speaker_.add_observer(*this);
}

Feed::~Feed() {
  speaker_.remove_observer(*this);
}

// Unicast, and those that a neighbor is configured for or that have a route.
net::FamilySet Feed::families_in_use() const {
  net::FamilySet families = net::FamilySet::unicast();
  for (const net::Family family : net::monitored_families) {
    const auto is_carried = [family](const auto& entry) { return entry.second.config().families.contains(family); };
    if (routing_.rib->table(family).best_path_count() > 0 || std::ranges::any_of(speaker_.neighbors(), is_carried)) {
      families.insert(family);
    }
  }
  return families;
}

// RFC 9069 6.1.3: a family that the Peer Up has not declared needs a new one.
void Feed::widen_loc_rib() {
  const auto is_new = [this](net::Family family) {
    return !loc_rib_families_.contains(family) && routing_.rib->table(family).best_path_count() > 0;
  };
  if (!loc_ribs_.empty() && std::ranges::any_of(net::monitored_families, is_new)) {
    write_loc_rib_down(out_, loc_rib_);
    loc_ribs_.clear();
    add_loc_rib();
  }
}

void Feed::add_adj_ribs_in(rib::InstanceId instance, net::FamilySet families) {
  AdjRibsIn& ribs = instances_[instance];
  for (const net::Family family : net::monitored_families) {
    if (!families.contains(family) || ribs.families.contains(family)) {
      continue;
    }
    ribs.families.insert(family);
    for (const View view : {View::pre_policy, View::post_policy}) {
      if (config_.monitors(view)) {
        ribs.views.emplace_back(routing_.rib, rib::TableId(instance, family), view == View::post_policy);
      }
    }
  }
}

// RFC 9069 5.2.
void Feed::add_loc_rib() {
  loc_rib_families_ = families_in_use();
  wire::Capabilities used{.multiprotocol = loc_rib_families_, .four_octet_as = loc_rib_.asn, .extended_messages = true};
  for (const net::Family family : loc_rib_families_.members()) {
    used.extended_next_hop.set(family,
                               traits(family).takes_ipv6_next_hops && facts(family).version == net::IpVersion::v4);
    if (traits(family).has_labels) {
      (used.multiple_labels ? *used.multiple_labels : used.multiple_labels.emplace())[family] =
          net::LabelStack::capacity;
    }
  }
  const net::Buffer open = wire::Open{loc_rib_.asn, 0, loc_rib_.identifier, used}.encode();
  write_peer_up(out_, loc_rib_, {.sent_open = open, .received_open = open, .since = std::chrono::system_clock::now()});
  for (const net::Family family : loc_rib_families_.members()) {
    loc_ribs_.emplace_back(routing_.rib, family);
  }
}

void Feed::on_up(const session::Neighbor& neighbor) {
  const session::Session& session = *neighbor.session();
  const rib::Source& source = session.source();
  const session::SessionParameters& parameters = session.parameters();
  const rib::Vrf* vrf = routing_.rib->vrfs().find(source.instance);
  const Peer peer{false,
                  source.address,
                  source.asn,
                  source.bgp_identifier,
                  source.link.empty() ? 0 : source.interface,
                  vrf != nullptr ? vrf->table : 0};
  const net::WallTime since = std::chrono::system_clock::now() - (net::Clock::now() - neighbor.peering().last_change());
  write_peer_up(out_, peer,
                {{parameters.link.local_address, parameters.link.local_port},
                 parameters.link.remote_port,
                 parameters.negotiated.sent_open,
                 parameters.negotiated.received_open,
                 since,
                 neighbor.config().vrf});
  Monitored& monitored = instances_[source.instance].peers[source.peer_id];
  monitored = {peer, source.adj_rib_in->id(), parameters.negotiated.sends_path_ids};
  peers_[source.peer_id] = &monitored;
  note_work_in(source.instance);
  incomplete_[source.peer_id] = &session;
  add_adj_ribs_in(source.instance, parameters.negotiated.families);
  if (config_.monitors(View::adj_rib_out)) {
    mirrors_.try_emplace(source.peer_id, routing_.advertiser, session, wake_);
  }
  wake_();
}

void Feed::on_down(const session::Neighbor& neighbor, const fsm::action::SessionDown& down) {
  const rib::PeerId peer_id = neighbor.session()->source().peer_id;
  write_peer_down(out_, peers_.at(peer_id)->peer, down);
  peers_.erase(peer_id);
  incomplete_.erase(peer_id);
  mirrors_.erase(peer_id);
  const rib::InstanceId instance = neighbor.session()->source().instance;
  AdjRibsIn& ribs = instances_.at(instance);
  ribs.peers.erase(peer_id);
  for (AdjRibInView& view : ribs.views) {
    view.forget(peer_id);
  }
  wake_();
}

void Feed::on_parameters(const session::Neighbor& neighbor) {
  if (const auto mirror = mirrors_.find(neighbor.session()->source().peer_id); mirror != mirrors_.end()) {
    mirror->second.follow(*neighbor.session());
  }
}

bool Feed::step() {
  bool has_more = step_mirrors();
  if (!routing_.pipeline.is_deferring()) {
    note_complete_tables();
    widen_loc_rib();
    has_more |= step_adj_ribs_in(rib::default_instance);
    has_more |= active_vrfs_.step(1, std::bind_front(&Feed::step_adj_ribs_in, this));
    for (LocRibView& view : loc_ribs_) {
      has_more |= view.step(out_, loc_rib_);
    }
  }
  return has_more;
}

bool Feed::step_adj_ribs_in(rib::InstanceId instance) {
  AdjRibsIn& ribs = instances_[instance];
  bool has_more = false;
  for (AdjRibInView& view : ribs.views) {
    has_more |= view.step(out_, ribs.peers) || (instance != rib::default_instance && view.is_behind());
  }
  return has_more;
}

void Feed::note_work_in(rib::InstanceId instance) {
  if (instance != rib::default_instance) {
    active_vrfs_.add(instance);
  }
}

void Feed::note_complete_tables() {
  std::erase_if(incomplete_, [this](const auto& entry) {
    const net::FamilySet complete = entry.second->end_of_rib();
    if (std::exchange(peers_.at(entry.first)->complete, complete) != complete) {
      note_work_in(entry.second->source().instance);
    }
    return complete.contains_all(entry.second->parameters().negotiated.families);
  });
}

// They take turns.
bool Feed::step_mirrors() {
  constexpr size_t bytes_per_step = size_t{128} * 1024;
  auto mirror = mirrors_.lower_bound(next_mirror_);
  bool has_written = false;
  for (size_t idle = 0; idle < mirrors_.size() && (out_.size() < bytes_per_step || !has_written); ++mirror) {
    if (mirror == mirrors_.end()) {
      mirror = mirrors_.begin();
    }
    const bool writes = mirror->second.write_some(out_, peers_.at(mirror->first)->peer);
    idle = writes ? 0 : idle + 1;
    has_written |= writes;
  }
  next_mirror_ = mirror != mirrors_.end() ? mirror->first : rib::PeerId{};
  return has_written;
}

void Feed::add_statistics() {
  for (const auto& [name, neighbor] : speaker_.neighbors()) {
    if (const session::Session* session = neighbor.session()) {
      const net::FamilySet families = session->parameters().negotiated.families;
      std::vector<Statistic> statistics;
      add_gauges(statistics, Gauge::adj_rib_in, Gauge::adj_rib_in_of_family, families,
                 [&](net::Family family) { return session->source().counts[family].stored; });
      add_gauges(statistics, Gauge::loc_rib, Gauge::loc_rib_of_family, families,
                 [&](net::Family family) { return session->source().counts[family].accepted; });
      add_gauges(statistics, Gauge::adj_rib_out, Gauge::adj_rib_out_of_family, families,
                 [&](net::Family family) { return session->advertised_count(family); });
      write_statistics(out_, peers_.at(session->source().peer_id)->peer, statistics);
    }
  }
  if (config_.monitors(View::loc_rib)) {
    std::vector<Statistic> statistics;
    add_gauges(statistics, Gauge::loc_rib, Gauge::loc_rib_of_family, loc_rib_families_,
               [this](net::Family family) { return routing_.rib->table(family).best_path_count(); });
    write_statistics(out_, loc_rib_, statistics);
  }
}

net::Buffer Feed::take_output() {
  net::Buffer output = net::copy_of(out_.view());
  out_.clear();
  return output;
}

}  // namespace peregrine::bmp
