// The MRT files that are loaded, by path.
//
// A file that turns out to be damaged is taken out again, and one that is loaded a second time replaces its first
// load only once it has been read to the end.
#pragma once

#include <filesystem>
#include <map>
#include <memory>

#include "peregrine/config/config.hpp"
#include "peregrine/mrt/load.hpp"

namespace peregrine::mrt {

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

 private:
  void finish(const std::filesystem::path& name, const std::filesystem::path& file);

  transport::Loop& loop_;
  rib::Rib& rib_;
  rib::ImportRules rules_;
  std::map<std::filesystem::path, Entry> entries_;
};

}  // namespace peregrine::mrt
