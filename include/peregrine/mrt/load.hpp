// Plays one MRT file into a recording, in steps on the loop.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "peregrine/mrt/file_reader.hpp"
#include "peregrine/mrt/recording.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::mrt {

struct Progress {
  double fraction = 0;
  uint64_t records = 0;
  uint64_t announced = 0;
  uint64_t withdrawn = 0;
  std::map<std::string, uint64_t> skipped;  // by reason

  bool finished = false;
  std::string error;
  size_t peers = 0;  // these two are the recording's, at the end
  rib::PathCounts paths;
};

class Load : Decoder::Sink {
 public:
  // `on_finished` may destroy the load.
  Load(transport::Loop& loop, const std::filesystem::path& file, Recording& recording,
       std::function<void()> on_finished);

  // It stays readable after the load has gone.
  const std::shared_ptr<Progress>& progress() const { return progress_; }

 private:
  void on_routes(const Peer& peer, const wire::Routes& routes, uint32_t timestamp) override;
  void on_session_down(const net::Address& peer) override { recording_.remove_peer(peer); }
  void on_skipped(const std::string& why) override { ++progress_->skipped[why]; }

  bool step();
  bool decode_some();
  bool read_more();

  Recording& recording_;
  std::function<void()> on_finished_;
  std::shared_ptr<Progress> progress_ = std::make_shared<Progress>();
  Decoder decoder_{*this};
  net::Buffer pending_;
  size_t used_ = 0;
  std::optional<std::string> end_of_file_;  // the reader's error, or empty
  transport::Task task_;
  transport::Inbox inbox_;
  FileReader reader_;
};

}  // namespace peregrine::mrt
