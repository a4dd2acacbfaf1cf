#include "peregrine/rtr/validator.hpp"

#include <algorithm>

namespace peregrine::rtr {

Validator::State& Validator::State::compute() {
  std::vector<Data> sources = inputs.caches;
  sources.push_back(inputs.file);
  joined = policy::Rpki::merge(sources);
  if (inputs.exceptions) {
    const policy::Slurm::Result result = inputs.exceptions->apply(joined.get());
    joined = result.data;
    filtered = result.filtered;
  }
  difference = std::make_shared<policy::RpkiDifference>(
      joined == base ? policy::RpkiDifference() : policy::Rpki::difference(base.get(), joined.get()));
  if (difference->empty()) {  // so that no route is evaluated again, and no second copy is kept
    joined = base;
  }
  return *this;
}

std::optional<Validator::State> Validator::State::try_computing() && try {
  return std::move(compute());
} catch (const std::bad_alloc&) {
  return std::nullopt;
}

Validator::State Validator::plan(const config::Rpki& config) const {
  State state{.inputs = {.file = config.loaded.data_within(config.max_age), .exceptions = config.slurm.exceptions},
              .base = pipeline_.rib().rpki()};
  for (const config::Cache& cache : config.caches) {
    const auto client =
        std::ranges::find(clients_, cache.endpoint(), [](const Client& each) { return each.config().endpoint(); });
    const size_t place = state.inputs.caches.size();
    const Data inherited = place < inherited_.size() ? inherited_[place].data : nullptr;
    state.inputs.caches.push_back(client != clients_.end() ? client->data() : inherited);
  }
  return state;
}

void Validator::configure(const config::Rpki& config, const State& state) {
  std::list<Client> before = std::exchange(clients_, {});
  for (const config::Cache& cache : config.caches) {
    const auto kept =
        std::ranges::find(before, cache.endpoint(), [](const Client& each) { return each.config().endpoint(); });
    if (kept != before.end()) {
      clients_.splice(clients_.end(), before, kept);
      kept->configure(cache);
    } else {
      clients_.emplace_back(loop_, closer_, cache, [this] { rebuild(); });
      if (clients_.size() <= inherited_.size()) {
        clients_.back().inherit(inherited_[clients_.size() - 1]);
      }
    }
  }
  inherited_.clear();
  file_.reset();
  if (config.file) {
    file_.emplace(loop_, *config.file, config, [this] { rebuild(); });
  }
  slurm_.reset();
  if (config.slurm.exceptions) {
    slurm_.emplace(loop_, config.slurm, [this] { rebuild(); });
  }
  ++configurations_;
  install(state);
  rebuild();
}

Validator::Inputs Validator::inputs() const {
  Inputs all{.file = file_ ? file_->data() : nullptr, .exceptions = slurm_ ? slurm_->loaded().exceptions : nullptr};
  std::ranges::transform(clients_, std::back_inserter(all.caches), &Client::data);
  return all;
}

// One at a time, so that each difference is from the state before it.
void Validator::rebuild() {
  if (rebuilding_ || inputs() == installed_) {
    return;
  }
  rebuilding_ = true;
  background_.start([state = State{inputs(), pipeline_.rib().rpki()}]() mutable { return std::move(state.compute()); },
                    [this, configuration = configurations_](const State& state) {
                      const auto install_unless_outdated = [=, this] {
                        if (configuration == configurations_) {
                          install(state);
                        }
                      };
                      pipeline_.submit({install_unless_outdated, [this] {
                                          rebuilding_ = false;
                                          rebuild();
                                        }});
                    });
}

void Validator::install(const State& state) {
  installed_ = state.inputs;
  filtered_ = state.filtered;
  pipeline_.set_has_cache_data(
      std::ranges::any_of(installed_.caches, [](const Data& data) { return data != nullptr; }));
  pipeline_.rib().set_rpki(state.joined, state.base == pipeline_.rib().rpki() ? state.difference : nullptr);
}

std::vector<CacheData> Validator::cache_data() const {
  std::vector<CacheData> all;
  std::ranges::transform(clients_, std::back_inserter(all), &Client::cache_data);
  return all;
}

void Validator::hand_over(net::SnapshotWriter& out, const std::vector<CacheData>& all,
                          const std::vector<CacheData>& sent) {
  out.begin("RPKI");
  out(all.size());
  for (size_t place = 0; place < all.size(); ++place) {
    const auto& [data, version, intervals, updated] = all[place];
    const bool is_new = data != (place < sent.size() ? sent[place].data : nullptr);
    out(version, intervals.refresh, intervals.retry, intervals.expire, updated, is_new, data != nullptr);
    if (is_new && data) {
      data->vrps().hand_over(out);
      out(data->aspas());
    }
  }
}

bool Validator::take_over(net::SnapshotReader& in) {
  in.begin("RPKI");
  bool has_new_data = false;
  const auto count = in.read<size_t>();
  for (size_t place = 0; place < count; ++place) {
    auto& [data, version, intervals, updated] =
        place < inherited_.size() ? inherited_[place] : inherited_.emplace_back();
    in(version, intervals.refresh, intervals.retry, intervals.expire, updated);
    const auto [is_new, has_data] = in.read<std::pair<bool, bool>>();
    if (is_new && has_data) {
      auto vrps = net::PrefixRanges::take_over(in);
      data = std::make_shared<const policy::Rpki>(std::move(vrps), in.read<policy::Aspas>());
    } else if (is_new) {
      data = nullptr;
    }
    has_new_data |= is_new;
  }
  return has_new_data;
}

}  // namespace peregrine::rtr
