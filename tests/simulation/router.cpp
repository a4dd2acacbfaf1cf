#include "router.hpp"

#include <gtest/gtest.h>

#include "peregrine/advertise/handover.hpp"
#include "peregrine/wire/message.hpp"
#include "support/messages.hpp"

namespace peregrine::test {

namespace {

class WireStream final : public net::ByteStream {
 public:
  explicit WireStream(Plug plug) : plug_(std::move(plug)), is_connected_(plug_.side == 1) {}
  WireStream(const WireStream&) = delete;
  WireStream& operator=(const WireStream&) = delete;
  ~WireStream() override { plug_.near().is_closed = true; }

  void send(net::PatchedSlice slice) override {
    sent_ += slice.size();
    plug_.send(slice.patched().bytes);
  }
  size_t backlog() const override { return plug_.far().input.size(); }
  void drop_unsent() override {}  // all is on the wire at once
  uint64_t bytes_written() const override { return sent_ - backlog(); }
  bool check_delivery() override {
    return std::exchange(delivered_, bytes_written()) != bytes_written() || backlog() == 0;
  }
  bool has_unread_input() const override { return false; }  // a router reads before it looks at its timers
  std::optional<net::Endpoint> local() const override { return net::Endpoint{address_of(plug_.near().router)}; }
  std::optional<net::Endpoint> remote() const override { return net::Endpoint{address_of(plug_.far().router)}; }

  void close() const { plug_.near().is_closed = true; }

  // Tells what a socket would. True if more than a KEEPALIVE has come.
  bool poll(session::Connections& connections, net::Time now) {
    Wire::End& end = plug_.near();
    if (!end.is_closed && plug_.wire->is_accepted && !std::exchange(is_connected_, true)) {
      connections.on_connected(*this, now);
    }
    size_t used = 0;
    if (!end.is_closed && end.arrived > 0) {
      used = connections.on_input(*this, net::Bytes(end.input).first(end.arrived), now);
      end.input.erase(end.input.begin(), end.input.begin() + static_cast<ptrdiff_t>(used));
      end.arrived -= used;
    }
    if (!end.is_closed) {
      connections.on_written(*this, now);
    }
    if (!end.is_closed && plug_.far().is_closed && end.arrived == end.input.size()) {
      connections.on_closed(*this, "", now);
    }
    return used > wire::header_size;
  }

 private:
  Plug plug_;
  bool is_connected_;
  uint64_t sent_ = 0;
  uint64_t delivered_ = 0;
};

}  // namespace

// What session::Neighbor is to the daemon.
class Router::Neighbor final : session::Sockets, session::Peering::Owner {
 public:
  Neighbor(Router& router, size_t number, uint32_t seed)
      : router_(router),
        number_(number),
        peering_(router.context_, router.setup_.neighbors.at(number), admin_state_, *this, *this, seed, router.now_) {}
  Neighbor(const Neighbor&) = delete;
  Neighbor& operator=(const Neighbor&) = delete;
  ~Neighbor() override { EXPECT_EQ(std::as_const(peering_).faults().counts(), session::FaultLog::Counts()); }

  session::Peering& peering() { return peering_; }

  void accept(const Plug& plug, net::Time now) {
    peering_.connections().on_accepted(*streams_.emplace_back(std::make_shared<WireStream>(plug)), now);
  }

  // The streams stand for sockets, which are passed by their places.
  void hand_over(advertise::Handover& handover) {
    peering_.hand_over(handover, [&](const net::ByteStream& stream) {
      handover.out()(std::ranges::find_if(streams_, [&](const auto& each) { return each.get() == &stream; }) -
                     streams_.begin());
    });
  }

  void take_over(advertise::Takeover& takeover, const Neighbor& predecessor) {
    peering_.take_over(takeover, [&]() -> net::ByteStream& {
      return *streams_.emplace_back(predecessor.streams_.at(takeover.in().read<size_t>()));
    });
  }

  bool run(net::Time now) {
    bool has_read = false;
    for (const auto& stream : std::vector(streams_)) {
      has_read |= stream->poll(peering_.connections(), now);
    }
    if (now >= peering_.next_deadline()) {
      peering_.on_time(now);
    }
    return has_read;
  }

 private:
  std::variant<net::ByteStream*, std::string> connect() override {
    return streams_.emplace_back(std::make_shared<WireStream>(router_.connect_(number_))).get();
  }

  void close(net::ByteStream& stream, bool /*lingers*/) override {
    const auto found = std::ranges::find_if(streams_, [&](const auto& each) { return each.get() == &stream; });
    (*found)->close();
    streams_.erase(found);
  }

  session::Link link_between(const net::Endpoint& local, const net::Endpoint& /*remote*/) override {
    return {.local_address = local.address};
  }

  Router& router_;
  size_t number_;
  session::AdminState admin_state_;
  std::vector<std::shared_ptr<WireStream>> streams_;
  session::Peering peering_;
};

Router::Router(RouterSetup setup, uint32_t seed, Connect connect, net::Time now)
    : Router(std::move(setup), seed, std::move(connect), now, true) {}

Router::Router(RouterSetup setup, uint32_t seed, Router& predecessor)
    : Router(std::move(setup), seed, predecessor.connect_, predecessor.now_, false) {
  std::deque<net::Buffer> chunks{{}};
  net::SnapshotWriter out([&](net::Bytes chunk, auto) { chunks.push_back(net::copy_of(chunk)); }, now_);
  predecessor.settle();
  advertise::Handover handover(predecessor.pipeline_, out);
  for (const auto& [number, neighbor] : predecessor.neighbors_) {
    neighbor->hand_over(handover);
  }
  handover.write_routes();
  handover.write_exports();
  out.flush();

  const auto next_chunk = [&](auto&) {
    chunks.pop_front();
    return chunks.empty() ? net::Bytes() : chunks.front();
  };
  net::SnapshotReader in(next_chunk, now_);
  pipeline_.hold(true);
  advertise::Takeover takeover(pipeline_, in);
  for (const auto& [number, neighbor] : neighbors_) {
    neighbor->take_over(takeover, *predecessor.neighbors_.at(number));
  }
  settle();
  takeover.read_routes();
  pipeline_.defer(false);
  settle();
  takeover.read_exports();
  pipeline_.hold(false);
  changed_routes_ = takeover.difference_count();
}

// The watermarks are so low that a few routes make a neighbor slow.
Router::Router(RouterSetup setup, uint32_t seed, Connect connect, net::Time now, bool starts)
    : setup_(std::move(setup)),
      connect_(std::move(connect)),
      pipeline_(seed, {.send_below = 200, .split_above = 600}),
      now_(now) {
  context_.router = setup_.router;
  context_.has_restarted = true;  // as if forwarding had gone on while it was down
  rib().set_clock([this] { return now_; });
  originator_.emplace(rib());
  rib().set_rpki(setup_.rpki);
  originate();
  for (const auto& [number, neighbor] : setup_.neighbors) {
    neighbors_[number] = std::make_unique<Neighbor>(*this, number, static_cast<uint32_t>(seed + number));
    if (starts) {
      neighbors_[number]->peering().admin().start_if_allowed(now_);
    }
  }
}

Router::~Router() = default;

void Router::reload(const RouterSetup& setup) {
  ++reloads_;
  pipeline_.submit({[this, setup] {
    --reloads_;
    pipeline_.rib().set_rpki(setup.rpki, std::make_shared<policy::RpkiDifference>(
                                             policy::Rpki::difference(setup_.rpki.get(), setup.rpki.get())));
    setup_ = setup;
    originate();
    for (const auto& [number, neighbor] : neighbors_) {
      neighbor->peering().configure(setup_.neighbors.at(number), now_);
    }
  }});
}

void Router::settle() {
  while (pipeline_.step(now_)) {
  }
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
  neighbors_.at(plug.far().router)->accept(plug, now);
}

void Router::reset(size_t neighbor, net::Time now) {
  neighbors_.at(neighbor)->peering().admin().reset("", now);
}

void Router::stop() {
  neighbors_.clear();
  originator_.reset();
}

bool Router::run(net::Time now, size_t steps) {
  now_ = now;
  bool has_worked = false;
  for (const auto& [number, neighbor] : neighbors_) {
    has_worked |= neighbor->run(now);
  }
  for (; steps > 0 && pipeline_.step(now); --steps) {
    has_worked = true;
  }
  while (rib().has_reclaimable_ids() && rib().reclaim_ids()) {
  }
  return has_worked;
}

size_t Router::established() const {
  return std::ranges::count_if(neighbors_,
                               [](const auto& entry) { return entry.second->peering().session() != nullptr; });
}

}  // namespace peregrine::test
