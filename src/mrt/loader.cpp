#include "peregrine/mrt/loader.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "peregrine/advertise/handover.hpp"

namespace peregrine::mrt {
namespace {

[[noreturn]] void refuse(const std::filesystem::path& file, std::string_view why) {
  throw net::InvalidValue(fmt::format("{} {}", net::printable(file.string()), why));
}

constexpr size_t bytes_per_step = size_t{32} * 1024;

}  // namespace

rib::AdjRibIn& Recording::routes_of(const Peer& peer) {
  auto source = peers_.find({peer.address, peer.asn});
  if (source == peers_.end()) {
    if (rib_.sources().size() >= rib::Sources::capacity / 2) {  // the rest are for sessions
      throw BadFile("there are too many recorded peers");
    }
    const rib::SourceIdentity identity{
        .kind = peer.asn == rules_.local_asn ? rib::SourceKind::internal : rib::SourceKind::external,
        .recorded = true,
        .address = peer.address,
        .asn = peer.asn,
        .bgp_identifier = peer.bgp_identifier,
        .aspa_check = {policy::AspaCheck::Kind::downstream},
    };
    source = peers_.try_emplace({peer.address, peer.asn}, rib_, identity, rules_).first;
  }
  return source->second;
}

void Recording::apply(const Peer& peer, const wire::Routes& routes, uint32_t timestamp) {
  const int64_t date = timestamp != 0 ? timestamp : net::unix_seconds(net::coarse_wall_time());
  routes_of(peer).apply(routes, static_cast<rib::Arrival>(date));
}

void Recording::remove_peer(const net::Address& address) {
  peers_.erase(peers_.lower_bound({address, 0}), peers_.upper_bound({address, UINT32_MAX}));
}

rib::PathCounts Recording::counts() const {
  rib::PathCounts sum;
  for (const auto& [key, peer] : peers_) {
    sum += peer.source().total();
  }
  return sum;
}

Load::Load(transport::Loop& loop, const std::filesystem::path& file, Recording& recording,
           std::function<void()> on_finished)
    : recording_(recording),
      on_finished_(std::move(on_finished)),
      task_(loop, transport::Lane::input, [this] { return step(); }),
      inbox_(loop),
      reader_(file, [this] { inbox_.post([this] { task_.wake(); }); }) {}

void Load::on_routes(const Peer& peer, const wire::Routes& routes, uint32_t timestamp) {
  recording_.apply(peer, routes, timestamp);
  if (routes.is_withdrawal()) {
    progress_->withdrawn += routes.nlri.size();
  } else {
    progress_->announced += routes.nlri.size();
  }
}

bool Load::step() {
  try {
    if (decode_some()) {
      return true;
    }
    if (!end_of_file_) {
      return read_more();
    }
    if (!end_of_file_->empty() && progress_->records > 0) {
      throw BadFile(*end_of_file_);
    }
    progress_->error = *end_of_file_;
    if (progress_->error.empty() && used_ < pending_.size()) {
      throw BadFile("the file ends in the middle of it");
    }
    if (progress_->error.empty() && progress_->records == 0) {
      progress_->error = "it is empty";
    }
  } catch (const BadFile& error) {
    progress_->error = fmt::format("record {}: {}", progress_->records + 1, error.what());
  }
  progress_->finished = true;
  progress_->peers = recording_.peer_count();
  progress_->paths = recording_.counts();
  std::exchange(on_finished_, nullptr)();
  return false;
}

// False if there is no whole record left.
bool Load::decode_some() {
  net::Reader reader(net::Bytes(pending_).subspan(used_));
  for (const size_t end = used_ + bytes_per_step; used_ < end; used_ = pending_.size() - reader.remaining()) {
    const auto record = read_record(reader);
    if (!record) {
      return false;
    }
    decoder_.decode(*record);
    ++progress_->records;
  }
  return true;
}

// False if the reader has nothing yet.
bool Load::read_more() {
  const auto block = reader_.take();
  if (!block) {
    return false;
  }
  pending_.erase(pending_.begin(), pending_.begin() + static_cast<ptrdiff_t>(std::exchange(used_, 0)));
  pending_.insert(pending_.end(), block->bytes.begin(), block->bytes.end());
  progress_->fraction = block->fraction_read;
  if (block->is_last) {
    end_of_file_ = block->error;
  }
  return true;
}

std::shared_ptr<const Progress> Loader::load(const std::filesystem::path& file, const Options& options) {
  const std::filesystem::path name = options.onto.value_or(file);
  if (options.onto && !entries_.contains(name)) {
    refuse(name, "is not loaded; 'mrt list' shows what is");
  }
  Entry& entry = entries_[name];
  if (entry.load) {
    refuse(name, "is still being loaded");
  }
  if (!options.onto) {
    rib::ImportRules rules = rules_;
    rules.reject_as_set = !options.allow_as_set;
    entry.replacement = std::make_unique<Recording>(rib_, rules);
  }
  entry.load = std::make_unique<Load>(loop_, file, options.onto ? *entry.recording : *entry.replacement,
                                      [this, name, file] { finish(name, file); });
  return entry.load->progress();
}

void Loader::unload(const std::filesystem::path& file) {
  const auto entry = entries_.find(file);
  if (entry == entries_.end()) {
    refuse(file, "is not loaded; 'mrt list' shows what is");
  }
  if (entry->second.load) {
    entry->second.load->progress()->finished = true;
    entry->second.load->progress()->error = "it was unloaded meanwhile";
  }
  spdlog::info("unloaded {}", net::printable(file.string()));
  entries_.erase(entry);
}

void Loader::finish(const std::filesystem::path& name, const std::filesystem::path& file) {
  Entry& entry = entries_.at(name);
  const std::shared_ptr<Progress> progress = entry.load->progress();
  entry.load.reset();
  // It must not pass for an empty table, and replace an earlier load.
  if (progress->error.empty() && entry.replacement && progress->announced + progress->withdrawn == 0 &&
      !progress->skipped.empty()) {
    const auto commonest =
        std::ranges::max_element(progress->skipped, {}, [](const auto& each) { return each.second; });
    progress->error = "it has no route that can be used; most of what was skipped is: " + commonest->first;
  }
  if (progress->error.empty()) {
    spdlog::info("loaded {}: {} route(s) from {} peer(s)", net::printable(file.string()), progress->paths.stored,
                 progress->peers);
    if (entry.replacement) {
      entry.recording = std::move(entry.replacement);
    }
    return;
  }
  if (progress->announced + progress->withdrawn > 0) {
    progress->error += entry.replacement ? "; the routes before that were taken out again"
                                         : "; the records before that have been applied";
  }
  spdlog::warn("cannot load {}: {}", net::printable(file.string()), progress->error);
  entry.replacement.reset();
  if (!entry.recording) {
    entries_.erase(name);
  }
}

std::string_view Loader::why_refused(const config::Router& router) const {
  const bool is_same = router.public_asn() == rules_.local_asn && router.id.v4_bits() == rules_.router_id;
  return is_same || entries_.empty()
             ? ""
             : "router.asn and router.id cannot change while MRT files are loaded; 'mrt unload' first";
}

bool Loader::is_loading() const {
  return std::ranges::any_of(entries_, [](const auto& each) { return each.second.load != nullptr; });
}

void Loader::hand_over(advertise::Handover& handover) const {
  handover.out().begin("MRT files");
  handover.out()(entries_.size());
  for (const auto& [file, entry] : entries_) {
    handover.out()(file.native());
    entry.recording->hand_over(handover);
  }
}

void Loader::take_over(advertise::Takeover& takeover) {
  takeover.in().begin("MRT files");
  for (auto left = takeover.in().read<size_t>(); left > 0; --left) {
    Entry& entry = entries_[takeover.in().read<std::string>()];
    entry.recording = Recording::take_over(takeover, rib_, rules_);
  }
}

void Recording::hand_over(advertise::Handover& handover) const {
  handover.out()(rules_.reject_as_set, peers_.size());
  for (const auto& [key, routes] : peers_) {
    handover.out()(key, routes.source().bgp_identifier);
    handover.add(routes);
  }
}

std::unique_ptr<Recording> Recording::take_over(advertise::Takeover& takeover, rib::Rib& rib, rib::ImportRules rules) {
  takeover.in()(rules.reject_as_set);
  auto recording = std::make_unique<Recording>(rib, std::move(rules));
  for (auto left = takeover.in().read<size_t>(); left > 0; --left) {
    Peer peer;
    takeover.in()(peer.address, peer.asn, peer.bgp_identifier);
    takeover.add(recording->routes_of(peer));
  }
  return recording;
}

}  // namespace peregrine::mrt
