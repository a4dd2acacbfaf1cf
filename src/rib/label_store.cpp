#include "peregrine/rib/label_store.hpp"

#include <algorithm>

namespace peregrine::rib {
namespace {

auto binds(SourceId source, uint32_t path_id) {
  return [=](const LabelBinding& each) { return each.source == source && each.path_id == path_id; };
}

}  // namespace

net::LabelStack LabelStore::find(PrefixId id, SourceId source, uint32_t path_id) const {
  const auto bindings = index_of(id) < bindings_.id_limit() ? bindings_[id] : std::span<const LabelBinding>();
  const auto found = std::ranges::find_if(bindings, binds(source, path_id));
  if (found == bindings.end()) {
    return {};
  }
  return found->is_stack ? stacks_[found->value] : net::LabelStack{found->value};
}

void LabelStore::set(PrefixId id, SourceId source, uint32_t path_id, const net::LabelStack& labels) {
  erase(id, source, path_id);
  if (labels.empty()) {
    return;
  }
  LabelBinding binding{source, labels.size() > 1, path_id, labels[0]};
  if (binding.is_stack) {
    if (free_stacks_.empty()) {
      free_stacks_.push_back(static_cast<uint32_t>(stacks_.size()));
      stacks_.emplace_back();
    }
    binding.value = free_stacks_.back();
    free_stacks_.pop_back();
    stacks_[binding.value] = labels;
  }
  bindings_.grow_to(index_of(id) + 1);
  bindings_.resize(id, bindings_[id].size() + 1).back() = binding;
}

void LabelStore::erase(PrefixId id, SourceId source, uint32_t path_id) {
  const auto bindings = index_of(id) < bindings_.id_limit() ? bindings_[id] : std::span<LabelBinding>();
  if (const auto found = std::ranges::find_if(bindings, binds(source, path_id)); found != bindings.end()) {
    if (found->is_stack) {
      free_stacks_.push_back(found->value);
    }
    *found = bindings.back();
    bindings_.resize(id, bindings.size() - 1);
  }
}

void LabelStore::set_local(PrefixId id, std::optional<net::Label> label) {
  local_.grow_to(index_of(id) + 1);
  local_[index_of(id)] = label ? *label + 1 : 0;
}

size_t LabelStore::bytes_in_use() const {
  return bindings_.bytes_in_use() + (stacks_.capacity() * sizeof(net::LabelStack)) + local_.bytes_in_use();
}

}  // namespace peregrine::rib
