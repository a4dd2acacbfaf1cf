// Joins the data of every RPKI source, and hands each new state to the pipeline with what has changed in it.
// Joining and comparing happen on another thread.
#pragma once

#include <list>
#include <optional>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/rtr/client.hpp"
#include "peregrine/rtr/file_source.hpp"

namespace peregrine::rtr {

class Validator {
 public:
  using Data = std::shared_ptr<const policy::Rpki>;

  struct State {
    std::vector<Data> sources;
    Data base;  // what `difference` is from
    Data joined;
    std::shared_ptr<const policy::RpkiDifference> difference;

    // Fills in the last two. It takes a while.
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

 private:
  std::vector<Data> sources() const;
  void rebuild();
  void install(const State& state);

  transport::Loop& loop_;
  transport::Closer& closer_;
  advertise::Pipeline& pipeline_;
  std::list<Client> clients_;
  std::optional<FileSource> file_;
  std::vector<Data> installed_sources_;
  uint64_t configurations_ = 0;
  bool rebuilding_ = false;
  transport::Background background_;
};

}  // namespace peregrine::rtr
