// The MRT files that are loaded, by path.
//
// A file that turns out to be damaged is taken out again, and one that is loaded a second time replaces its first
// load only once it has been read to the end.
#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "peregrine/config/config.hpp"
#include "peregrine/mrt/decoder.hpp"
#include "peregrine/mrt/file_reader.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::advertise {
class Handover;
class Takeover;
}  // namespace peregrine::advertise

namespace peregrine::mrt {

// The routes of an MRT file in the RIB, each recorded peer a source of its own. Destroying it takes them out.
class Recording {
 public:
  Recording(rib::Rib& rib, rib::ImportRules rules) : rib_(rib), rules_(std::move(rules)) {}

  // Without a timestamp, the routes arrive now. Throws BadFile if there are too many peers.
  void apply(const Peer& peer, const wire::Routes& routes, uint32_t timestamp);
  void remove_peer(const net::Address& address);

  size_t peer_count() const { return peers_.size(); }
  rib::PathCounts counts() const;

  void hand_over(advertise::Handover& handover) const;
  static std::unique_ptr<Recording> take_over(advertise::Takeover& takeover, rib::Rib& rib, rib::ImportRules rules);

 private:
  rib::AdjRibIn& routes_of(const Peer& peer);

  rib::Rib& rib_;
  rib::ImportRules rules_;
  std::map<std::pair<net::Address, net::Asn>, rib::AdjRibIn> peers_;
};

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

// Plays one MRT file into a recording, in steps on the loop.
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

class Loader {
 public:
  struct Options {
    bool allow_as_set = false;
    std::optional<std::filesystem::path> onto;  // a loaded file, whose peers the records are applied to
  };

  struct Entry {
    std::unique_ptr<Recording> recording;    // null until its first load has finished
    std::unique_ptr<Recording> replacement;  // being loaded
    std::unique_ptr<Load> load;
  };

  Loader(transport::Loop& loop, rib::Rib& rib) : loop_(loop), rib_(rib) {}

  // For files that are loaded from now on.
  void set_router(net::Asn local_asn, uint32_t router_id) { rules_ = {.local_asn = local_asn, .router_id = router_id}; }
  // Empty if the router may become this one.
  std::string_view why_refused(const config::Router& router) const;

  // Both throw InvalidValue to refuse.
  std::shared_ptr<const Progress> load(const std::filesystem::path& file, const Options& options);
  void unload(const std::filesystem::path& file);

  const std::map<std::filesystem::path, Entry>& entries() const { return entries_; }

  bool is_loading() const;

  // While none is being loaded.
  void hand_over(advertise::Handover& handover) const;
  void take_over(advertise::Takeover& takeover);

 private:
  void finish(const std::filesystem::path& name, const std::filesystem::path& file);

  transport::Loop& loop_;
  rib::Rib& rib_;
  rib::ImportRules rules_;
  std::map<std::filesystem::path, Entry> entries_;
};

}  // namespace peregrine::mrt
