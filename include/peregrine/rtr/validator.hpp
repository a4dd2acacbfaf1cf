// Joins the data of every RPKI source, applies the local exceptions, and hands each new state to the pipeline with what
// has changed in it. All but the last happens on another thread.
#pragma once

#include <list>
#include <optional>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/rtr/client.hpp"
#include "peregrine/rtr/file_source.hpp"
#include "peregrine/rtr/slurm_source.hpp"

namespace peregrine::rtr {

class Validator {
 public:
  using Data = std::shared_ptr<const policy::Rpki>;

  struct Inputs {
    Data file;
    std::vector<Data> caches;
    std::shared_ptr<const policy::Slurm> exceptions;

    bool operator==(const Inputs&) const = default;
  };

  struct State {
    Inputs inputs;
    Data base;  // what `difference` is from
    Data joined;
    std::shared_ptr<const policy::RpkiDifference> difference;
    size_t filtered = 0;  // VRPs that the exceptions have removed

    // Fills in the last three. It takes a while.
    State& compute();

    // The same for another thread, where nothing may be thrown. Nothing if memory runs out.
    std::optional<State> try_computing() &&;
  };

  Validator(transport::Loop& loop, transport::Closer& closer, advertise::Pipeline& pipeline)
      : loop_(loop), closer_(closer), pipeline_(pipeline), background_(loop) {}

  // What the data would be with this configuration, still to be computed.
  State plan(const config::Rpki& config) const;

  // With the computed plan.
  void configure(const config::Rpki& config, const State& state);

  const std::list<Client>& clients() const { return clients_; }
  const std::optional<FileSource>& file() const { return file_; }
  config::RpkiFile loaded_file() const { return file_ ? file_->loaded() : config::RpkiFile(); }
  const std::optional<SlurmSource>& slurm() const { return slurm_; }
  config::SlurmFiles loaded_slurm() const { return slurm_ ? slurm_->loaded() : config::SlurmFiles(); }
  size_t filtered_vrps() const { return filtered_; }

  // By the caches' order in the configuration.
  std::vector<CacheData> cache_data() const;

  // Any thread may hand over, and what was `sent` before is left out. Taking over must come before the first plan, and
  // returns whether any data was new.
  static void hand_over(net::SnapshotWriter& out, const std::vector<CacheData>& all,
                        const std::vector<CacheData>& sent);
  bool take_over(net::SnapshotReader& in);

 private:
  Inputs inputs() const;
  void rebuild();
  void install(const State& state);

  transport::Loop& loop_;
  transport::Closer& closer_;
  advertise::Pipeline& pipeline_;
  std::list<Client> clients_;
  std::optional<FileSource> file_;
  std::optional<SlurmSource> slurm_;
  std::vector<CacheData> inherited_;
  Inputs installed_;
  size_t filtered_ = 0;
  uint64_t configurations_ = 0;
  bool rebuilding_ = false;
  transport::Background background_;
};

}  // namespace peregrine::rtr
