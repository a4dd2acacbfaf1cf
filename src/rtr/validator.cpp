#include "peregrine/rtr/validator.hpp"

#include <algorithm>

namespace peregrine::rtr {

Validator::State& Validator::State::compute() {
  joined = policy::Rpki::merge(sources);
  difference = std::make_shared<policy::RpkiDifference>(
      joined == base ? policy::RpkiDifference() : policy::Rpki::difference(base.get(), joined.get()));
  return *this;
}

std::optional<Validator::State> Validator::State::try_computing() && try {
  return std::move(compute());
} catch (const std::bad_alloc&) {
  return std::nullopt;
}

Validator::State Validator::plan(const config::Rpki& config) const {
  State state{.sources = {config.loaded.data}, .base = pipeline_.rib().rpki()};
  for (const config::Cache& cache : config.caches) {
    const auto client =
        std::ranges::find(clients_, cache.endpoint(), [](const Client& each) { return each.config().endpoint(); });
    state.sources.push_back(client != clients_.end() ? client->data() : nullptr);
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
    file_.emplace(loop_, *config.file, config.loaded, [this] { rebuild(); });
  }
  ++configurations_;
  install(state);
  rebuild();
}

std::vector<Validator::Data> Validator::sources() const {
  std::vector<Data> all{file_ ? file_->loaded().data : nullptr};
  std::ranges::transform(clients_, std::back_inserter(all), &Client::data);
  return all;
}

// One at a time, so that each difference is from the state before it.
void Validator::rebuild() {
  if (rebuilding_ || sources() == installed_sources_) {
    return;
  }
  rebuilding_ = true;
  background_.start([state = State{sources(), pipeline_.rib().rpki()}]() mutable { return std::move(state.compute()); },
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
  installed_sources_ = state.sources;
  pipeline_.rib().set_rpki(state.joined, state.base == pipeline_.rib().rpki() ? state.difference : nullptr);
}

}  // namespace peregrine::rtr
