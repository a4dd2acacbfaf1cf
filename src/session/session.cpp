#include "peregrine/session/session.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::session {

Session::Session(advertise::Pipeline& pipeline, rib::RouteQueue& queue, Connection& connection, FaultLog& faults,
                 SessionParameters parameters, std::function<void()> on_overflow)
    : rib_(pipeline.rib()),
      queue_(queue),
      connection_(connection),
      stream_(connection.stream()),
      faults_(faults),
      parameters_(std::move(parameters)),
      decoder_(parameters_.decode_options()),
      adj_rib_in_(std::make_unique<rib::AdjRibIn>(rib_, parameters_.source_identity(), parameters_.import_rules())),
      on_overflow_(std::move(on_overflow)) {
  report_policy_error();
  for (const net::Family family : parameters_.negotiated.families.members()) {
    const advertise::ExportProfile profile = parameters_.export_profile(family);
    report_missing_next_hop(profile);
    advertise::Recipient recipient{this, adj_rib_in_->id(), parameters_.neighbor.address, parameters_.neighbor.asn,
                                   parameters_.negotiated.enhanced_refresh};
    const bool is_constrained =
        traits(family).has_route_targets && parameters_.negotiated.families.contains(net::Family::rt_constraint);
    if (is_constrained) {
      recipient.rt_filter = {&pipeline.advertiser().rt_filters(), source().peer_id};
    }
    memberships_[family] = std::make_unique<advertise::Membership>(pipeline.advertiser(), profile, recipient);
    if (is_constrained) {
      memberships_[family]->await_rt_memberships(rib_.now() + parameters_.neighbor.rt_constraint_wait);
    }
    apply_limits(family);
  }
}

void Session::set_parameters(SessionParameters parameters) {
  const SessionParameters before = std::exchange(parameters_, std::move(parameters));
  report_policy_error();
  decoder_.configure(parameters_.decode_options());
  adj_rib_in_->set_rules(parameters_.import_rules());
  for (const net::Family family : parameters_.negotiated.families.members()) {
    const advertise::ExportProfile profile = parameters_.export_profile(family);
    if (before.next_hop_for(family)) {
      report_missing_next_hop(profile);
    }
    memberships_[family]->set_profile(profile);
    apply_limits(family);
  }
}

void Session::report_policy_error() const {
  if (!parameters_.policy_error.empty()) {
    spdlog::error("neighbor {}: {}", parameters_.name, parameters_.policy_error);
  }
}

void Session::report_missing_next_hop(const advertise::ExportProfile& profile) const {
  const net::FamilyTraits& kind = traits(profile.family);
  if (!profile.self && !kind.is_flowspec && !kind.is_evpn && !profile.policy.rejects_everything()) {
    spdlog::warn(
        "neighbor {}: the session's interface has no address for {}, so routes that need our own next hop are not sent "
        "until it has; or set next-hop-address",
        parameters_.name, facts(profile.family).name);
  }
}

void Session::apply_limits(net::Family family) {
  const auto& out = parameters_.neighbor.max_prefix_out;
  memberships_[family]->set_limit(out ? out->limits[family] : SIZE_MAX);
  check_limit(Direction::in, family, source().counts[family].stored);
}

void Session::check_limit(Direction direction, net::Family family, size_t count) {
  if (const auto overflow = limits_.check(parameters_.neighbor, direction, family, count); overflow && !overflow_) {
    overflow_ = overflow;
    on_overflow_();
  }
}

// While its routes are being imported again, the count is that of neither the old rules nor the new.
void Session::check_accepted_limit() {
  if (parameters_.neighbor.max_prefix_accepted && !source().is_outdated()) {
    for (const net::Family family : net::all_families) {
      check_limit(Direction::accepted, family, source().counts[family].accepted);
    }
  }
}

void Session::report_limit(net::Family family) {
  check_limit(Direction::out, family, SIZE_MAX);
}

std::optional<fsm::Failure> Session::receive(const wire::Message& message) {
  return message.type == wire::MessageType::update ? receive_update(message) : receive_refresh(message);
}

// RFC 2918 4, RFC 7313 4 and 5.
std::optional<fsm::Failure> Session::receive_refresh(const wire::Message& message) {
  using enum wire::RefreshKind;
  const fsm::Negotiated& negotiated = parameters_.negotiated;
  const wire::RefreshKind kind = negotiated.enhanced_refresh ? wire::refresh_kind(message.body()) : request;
  if ((kind == begin || kind == end) && message.body().size() != 4) {
    return fsm::Failure{{wire::error::bad_refresh_length, net::copy_of(message.bytes)}, {}};
  }
  const auto family = wire::decode_route_refresh(message.body());
  if (!family || !memberships_[*family]) {
    return std::nullopt;
  }
  apply_received();
  if (kind == request) {
    memberships_[*family]->refresh();
  } else if (kind == begin && (!negotiated.peer.capabilities.graceful_restart || end_of_rib_.contains(*family))) {
    adj_rib_in_->begin_refresh(*family, parameters_.neighbor.stale_time);
  } else if (kind == end) {
    adj_rib_in_->end_refresh(*family);
  }
  return std::nullopt;
}

std::optional<fsm::Failure> Session::receive_update(const wire::Message& message) {
  ++updates_received_;
  const wire::Update update = decoder_.decode(message.body());
  if (update.worst_fault != nullptr) [[unlikely]] {
    faults_.record(update, message, rib_.now());
    if (const auto& notification = update.worst_fault->notification; notification && update.resets_session()) {
      return fsm::Failure{*notification, update.worst_fault->describe()};
    }
  }
  for (const wire::Routes& routes : update.routes) {
    queue_.push(routes, parameters_.instance);
  }
  if (queue_.is_full() || update.end_of_rib) {
    apply_received();
  }
  if (update.end_of_rib) {
    end_of_rib_.insert(*update.end_of_rib);
    rib_.wake();  // for whoever follows the RIB
  }
  if (update.end_of_rib == net::Family::rt_constraint) {
    for (const net::Family family :
         (parameters_.negotiated.families & net::FamilySet(net::constrained_families)).members()) {
      memberships_[family]->note_end_of_rt_memberships();
    }
  }
  return std::nullopt;
}

void Session::receive(std::span<const wire::Routes> update) {
  ++updates_received_;
  for (const wire::Routes& routes : update) {
    if (!routes.nlri.empty()) {
      queue_.push(routes, parameters_.instance);
    }
  }
  apply_received();
}

void Session::send(net::PatchedSlice messages) {
  const net::Bytes first = messages.unpatched().bytes;
  has_sent_updates_ |=
      first.size() >= wire::header_size && wire::MessageType{first[wire::header_size - 1]} == wire::MessageType::update;
  connection_.send_routes(std::move(messages));
}

void Session::apply_received() {
  queue_.apply_to(*adj_rib_in_, [this](const wire::Routes& routes, rib::Rejection why) {
    if (why == rib::Rejection::own_next_hop || why == rib::Rejection::local_next_hop ||
        why == rib::Rejection::too_many_paths) {
      faults_.record_ignored(routes, describe(why, source()), rib_.now());  // RFC 4271 6.3
    }
    if (parameters_.neighbor.max_prefix) {
      check_limit(Direction::in, routes.family, source().counts[routes.family].stored);
    }
  });
  check_accepted_limit();
}

void Session::request_routes() {
  for (const net::Family family : parameters_.negotiated.families.members()) {
    send(net::Slice::of(wire::encode_route_refresh(family)));
  }
}

void Session::resend_routes() {
  for (const net::Family family : parameters_.negotiated.families.members()) {
    memberships_[family]->refresh();
  }
}

size_t Session::abandon() {
  const size_t queued = stream_.backlog();
  queue_.clear();
  stream_.drop_unsent();
  return queued - stream_.backlog();
}

bool Session::on_written() {
  for (const net::Family family : net::all_families) {
    if (memberships_[family]) {
      // Only for the warning: the limit itself is kept as batches are delivered.
      limits_.check(parameters_.neighbor, Direction::out, family, advertised_count(family));
      memberships_[family]->resume();
    }
  }
  return std::exchange(has_sent_updates_, false);
}

void Session::report_oversize(size_t prefixes) {
  if (const auto dropped = oversize_log_limit_.admit(rib_.now())) {
    spdlog::warn("neighbor {}: not advertising {} route(s) whose attributes do not fit in a message{}",
                 parameters_.name, prefixes, *dropped);
  }
}

}  // namespace peregrine::session
