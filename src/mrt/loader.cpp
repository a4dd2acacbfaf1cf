#include "peregrine/mrt/loader.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::mrt {
namespace {

[[noreturn]] void refuse(const std::filesystem::path& file, std::string_view why) {
  throw net::InvalidValue(fmt::format("{} {}", net::printable(file.string()), why));
}

}  // namespace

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

}  // namespace peregrine::mrt
