// The labels of a table's paths, and our own label for each prefix.
//
// They are beside the paths. In the key, a withdrawal could not find them; in the attributes, routes with a label each
// could share neither memory nor an UPDATE; and in the path, every unicast route would pay for them.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/labels.hpp"
#include "peregrine/rib/path_store.hpp"

namespace peregrine::rib {

// What export needs to label one path.
struct Labels {
  net::LabelStack received;
  std::optional<net::Label> local;  // goes out with our own next hop

  bool operator==(const Labels&) const = default;
};

class LabelStore {
 public:
  explicit LabelStore(PagePool& pool) : bindings_(pool), local_(pool) {}

  // Empty if the path has none.
  net::LabelStack find(PrefixId id, SourceId source, uint32_t path_id) const;

  void set(PrefixId id, SourceId source, uint32_t path_id, const net::LabelStack& labels);
  void erase(PrefixId id, SourceId source, uint32_t path_id);

  std::optional<net::Label> local(PrefixId id) const {
    const uint32_t stored = index_of(id) < local_.size() ? local_[index_of(id)] : 0;
    return stored != 0 ? std::optional(stored - 1) : std::nullopt;
  }
  void set_local(PrefixId id, std::optional<net::Label> label);

  size_t bytes_in_use() const;

 private:
  BasicPathStore<LabelBinding> bindings_;
  std::vector<net::LabelStack> stacks_;  // of the few paths that have several labels
  std::vector<uint32_t> free_stacks_;
  PagedArray<uint32_t> local_;  // one more than the label, or zero
};

}  // namespace peregrine::rib
