// The paths that some prefixes had before a change of rules imported them again, and the RPKI data of that time.
// Export compares with them, to send only what differs.
#pragma once

#include <array>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "peregrine/net/labels.hpp"
#include "peregrine/policy/rpki.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::rib {

// A path, with all that export asks about it and that a change of rules can alter.
struct OfferedPath : RankedPath {
  bool is_from_client = false;
  net::LabelStack labels;
};

class Snapshot {
 public:
  Snapshot(AttributeStore& attributes, Sources& sources, std::shared_ptr<const policy::Rpki> rpki)
      : attributes_(attributes), sources_(sources), rpki_(std::move(rpki)) {}
  Snapshot(const Snapshot&) = delete;
  Snapshot& operator=(const Snapshot&) = delete;
  ~Snapshot();

  // At most once for each prefix, with the best path first. It keeps their attributes and sources.
  void save(PrefixId id, std::span<const OfferedPath> paths);

  // Appends what was saved.
  void list(PrefixId id, std::vector<OfferedPath>& into) const;

  const policy::Rpki* rpki() const { return rpki_.get(); }

  // One step of letting go of it all, since at once would stall the loop. True while there is more.
  bool release_some();

 private:
  struct Range {
    uint32_t first = 0;
    uint32_t count = 0;
  };
  struct Saved : RankedPath {
    bool is_from_client = false;
  };
  using Ranges = std::array<Range, PrefixBitmap::word_bits>;

  AttributeStore& attributes_;
  Sources& sources_;
  std::shared_ptr<const policy::Rpki> rpki_;
  std::vector<std::unique_ptr<Ranges>> ranges_;  // for each 64 IDs
  std::deque<Saved> paths_;
  std::deque<net::LabelStack> labels_;  // beside them, up to the last that has any
};

}  // namespace peregrine::rib
