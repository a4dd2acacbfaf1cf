#include "router.hpp"

#include <gtest/gtest.h>

#include "peregrine/session/machine_settings.hpp"
#include "peregrine/session/parameters.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/update_decoder.hpp"
#include "support/messages.hpp"

namespace peregrine::test {

class Router::Peering : advertise::UpdateSink {
 public:
  Peering(Router& router, size_t number, uint32_t seed, net::Time now)
      : router_(router),
        number_(number),
        machine_(session::machine_settings(router.setup_.router, router.setup_.neighbors.at(number)), seed) {
    machine_.set_restart_state(false, true);
    machine_.start(now);
  }
  Peering(const Peering&) = delete;
  Peering& operator=(const Peering&) = delete;
  ~Peering() override {
    for (const auto& [id, plug] : plugs_) {
      plug.near().is_closed = true;
    }
  }

  fsm::Machine& machine() { return machine_; }
  bool is_up() const { return routes_ != nullptr && !stale_; }

  void accept(const Plug& plug, net::Time now) {
    const auto id = machine_.on_accepted(now);
    plug.near().is_closed = !id;
    if (id) {
      plugs_[*id] = plug;
    }
    act(now);
  }

  void renew_terms() {
    for (rib::AdjRibIn* routes : {routes_.get(), stale_.get()}) {
      if (routes != nullptr) {
        routes->set_rules(parameters().import_rules());
      }
    }
    for (const net::Family family : routes_ ? negotiated_.families.members() : std::vector<net::Family>()) {
      members_[family]->set_profile(parameters().export_profile(family));
    }
  }

  bool run(net::Time now) {
    act(now);
    bool has_read = false;
    for (const auto& [id, plug] : std::map(plugs_)) {
      has_read |= read(id, plug, now);
    }
    for (const auto& member : members_) {
      if (member) {
        member->resume();
      }
    }
    if (now >= stale_until_) {
      stale_.reset();
    }
    machine_.on_time(now);
    act(now);
    return has_read;
  }

 private:
  session::SessionParameters parameters() const {
    const RouterSetup& setup = router_.setup_;
    return {.router = setup.router,
            .neighbor = setup.neighbors.at(number_),
            .negotiated = negotiated_,
            .link = {.local_address = setup.router.id},
            .peer_id = stale_ ? stale_->source().peer_id : rib::PeerId{}};
  }

  void send(net::PatchedSlice messages) override { session_plug_.send(messages.patched().bytes); }
  size_t backlog() const override { return session_plug_.far().input.size(); }
  void report_oversize(size_t /*prefixes*/) override { ADD_FAILURE() << "a route is too large"; }
  void report_limit(net::Family /*family*/) override { ADD_FAILURE() << "a limit was reached"; }

  bool read(fsm::ConnectionId id, const Plug& plug, net::Time now) {
    Wire::End& end = plug.near();
    if (machine_.is_connecting(id) && plug.wire->is_accepted) {
      machine_.on_connected(id, now);
    }
    if (plug.far().input.empty()) {
      machine_.on_delivered(id, now);
    }
    size_t used = 0;
    for (act(now); !end.is_closed; act(now)) {
      const auto framed = wire::frame(net::Bytes(end.input).first(end.arrived).subspan(used));
      const auto* message = std::get_if<wire::Message>(&framed);
      if (message == nullptr) {
        break;
      }
      used += message->bytes.size();
      if (machine_.on_message(id, *message, now)) {
        receive(*message);
      }
    }
    end.input.erase(end.input.begin(), end.input.begin() + static_cast<ptrdiff_t>(used));
    end.arrived -= used;
    if (plug.far().is_closed && end.arrived == end.input.size()) {
      machine_.on_closed(id, "closed", now);
    }
    return used > wire::header_size;
  }

  void receive(const wire::Message& message) {
    const wire::Update update = decoder_.decode(message.body());
    EXPECT_TRUE(update.faults.empty());
    for (const wire::Routes& some : update.routes) {
      routes_->apply(some);
    }
    if (update.end_of_rib) {
      end_of_rib_.insert(*update.end_of_rib);
    }
    if (end_of_rib_.contains_all(negotiated_.families)) {
      stale_.reset();
    }
  }

  void act(net::Time now) {
    while (machine_.has_actions()) {
      for (const fsm::Action& action : machine_.take_actions()) {
        std::visit([this, now](const auto& each) { this->perform(each, now); }, action);
      }
    }
  }

  void perform(const fsm::action::Connect& connect, net::Time /*now*/) {
    plugs_[connect.connection] = router_.connect_(number_);
  }
  void perform(const fsm::action::SendOpen& action, net::Time /*now*/) {
    plugs_.at(action.connection).send(action.open.encode());
  }
  void perform(const fsm::action::SendKeepalive& action, net::Time /*now*/) {
    plugs_.at(action.connection).send(wire::encode_keepalive());
  }
  void perform(const fsm::action::Close& close, net::Time /*now*/) {
    const Plug plug = plugs_.extract(close.connection).mapped();
    plug.send(close.notification ? close.notification->encode() : net::Buffer());
    plug.near().is_closed = true;
  }
  void perform(const fsm::action::SessionUp& up, net::Time /*now*/) {
    negotiated_ = up.negotiated;
    session_plug_ = plugs_.at(up.connection);
    end_of_rib_ = {};
    const session::SessionParameters agreed = parameters();
    decoder_.configure(agreed.decode_options());
    routes_ = std::make_unique<rib::AdjRibIn>(router_.rib(), agreed.source_identity(), agreed.import_rules());
    for (const net::Family family : negotiated_.families.members()) {
      UpdateSink* const sink = this;
      members_[family] = std::make_unique<advertise::Membership>(
          router_.advertiser(), agreed.export_profile(family),
          advertise::Recipient{sink, routes_->id(), agreed.neighbor.address, agreed.neighbor.asn});
    }
  }
  void perform(const fsm::action::SessionDown& down, net::Time now) {
    members_ = {};
    routes_->mark_stale();
    stale_ = down.is_graceful ? std::move(routes_) : nullptr;
    stale_until_ = now + negotiated_.restart_time(net::Family::ipv4_unicast);
    routes_.reset();
  }

  Router& router_;
  size_t number_;
  fsm::Machine machine_;
  std::map<fsm::ConnectionId, Plug> plugs_;
  Plug session_plug_;
  fsm::Negotiated negotiated_;
  wire::UpdateDecoder decoder_{{}};
  net::FamilySet end_of_rib_;
  std::unique_ptr<rib::AdjRibIn> routes_;
  std::unique_ptr<rib::AdjRibIn> stale_;
  net::Time stale_until_;
  net::PerFamily<std::unique_ptr<advertise::Membership>> members_;
};

// The watermarks are so low that a few routes make a neighbor slow.
Router::Router(RouterSetup setup, uint32_t seed, Connect connect, net::Time now)
    : setup_(std::move(setup)), connect_(std::move(connect)), pipeline_(seed, {.send_below = 200, .split_above = 600}) {
  originator_.emplace(rib());
  rib().set_rpki(setup_.rpki);
  originate();
  for (const auto& [number, neighbor] : setup_.neighbors) {
    peerings_[number] = std::make_unique<Peering>(*this, number, static_cast<uint32_t>(seed + number), now);
  }
}

Router::~Router() = default;

void Router::reload(const RouterSetup& setup) {
  pipeline_.submit({[this, setup] {
    pipeline_.rib().set_rpki(setup.rpki, std::make_shared<policy::RpkiDifference>(
                                             policy::Rpki::difference(setup_.rpki.get(), setup.rpki.get())));
    setup_ = setup;
    originate();
    for (const auto& [number, peering] : peerings_) {
      peering->renew_terms();
    }
  }});
}

void Router::originate() {
  std::vector<config::OriginatedRoute> routes;
  routes.reserve(setup_.originated.size());
  for (const net::Prefix& each : setup_.originated) {
    routes.push_back({each, join({origin(), as_path({})})});
  }
  if (originator_) {
    originator_->configure(routes);
  }
}

void Router::accept(const Plug& plug, net::Time now) {
  peerings_.at(plug.far().router)->accept(plug, now);
}

void Router::reset(size_t neighbor, net::Time now) {
  peerings_.at(neighbor)->run(now);
  peerings_.at(neighbor)->machine().reset({{wire::error::administrative_reset, {}}, {}}, now);
}

void Router::stop() {
  peerings_.clear();
  originator_.reset();
}

bool Router::run(net::Time now, size_t steps) {
  bool has_worked = false;
  for (const auto& [number, peering] : peerings_) {
    has_worked |= peering->run(now);
  }
  for (; steps > 0 && pipeline_.step(now); --steps) {
    has_worked = true;
  }
  while (rib().has_reclaimable_ids() && rib().reclaim_ids()) {
  }
  return has_worked;
}

size_t Router::established() const {
  return std::ranges::count_if(peerings_, [](const auto& entry) { return entry.second->is_up(); });
}

}  // namespace peregrine::test
