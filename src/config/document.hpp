// YAML as a tree in which every node knows where it was written, aliases and merge keys are resolved, and no
// mapping has a key twice.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "problems.hpp"

namespace peregrine::config {

inline constexpr size_t max_nesting = 64;
inline constexpr size_t max_alias_expansion = 10'000'000;  // nodes

struct Node {
  enum class Kind : uint8_t { empty, scalar, list, mapping };

  struct Entry {
    const Node* key;  // a scalar
    const Node* value;
  };

  Kind kind = Kind::empty;
  Location location;
  std::string text;
  std::vector<const Node*> items;
  std::vector<Entry> entries;

  const Node* find(std::string_view key) const;
};

// Owns the nodes of every file that it has read.
class Documents {
 public:
  // Null if the text is not YAML. `text` must be normalized.
  const Node* parse(const std::string& text, const std::string& file, Problems& problems);

  Node& add(Node node) { return nodes_.emplace_back(std::move(node)); }
  bool has_aliases() const { return has_aliases_; }

 private:
  std::deque<Node> nodes_;
  bool has_aliases_ = false;
};

}  // namespace peregrine::config
