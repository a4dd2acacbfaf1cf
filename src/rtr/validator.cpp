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
    state.inputs.caches.push_back(client != clients_.end() ? client->data() : nullptr);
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
    }
  }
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

}  // namespace peregrine::rtr
