#include "peregrine/config/printing.hpp"

#include <ranges>

#include "json_nodes.hpp"
#include "source.hpp"

namespace peregrine::config {
namespace {

namespace json = boost::json;

constexpr size_t values_per_piece = 4096;

size_t count_values(const json::value& value) {
  size_t count = 1;
  if (const json::array* items = value.if_array()) {
    for (const json::value& item : *items) {
      count += count_values(item);
    }
  } else if (const json::object* members = value.if_object()) {
    for (const auto& member : *members) {
      count += count_values(member.value());
    }
  }
  return count;
}

// Terms that follow each other are one policy, so two runs of them mean something else once they meet, if the first can
// return or they share a name.
bool can_follow(const std::vector<const Node*>& before, const std::vector<const Node*>& after) {
  const auto is_term = [](const Node* item) { return item->kind == Node::Kind::mapping; };
  const std::span first(std::ranges::find_if_not(std::views::reverse(before), is_term).base(), before.end());
  const std::span second(after.begin(), std::ranges::find_if_not(after, is_term));
  const auto text = [](const Node* term, std::string_view key) {
    const Node* value = term->find(key);
    return value != nullptr ? net::trim(value->text) : std::string_view();
  };
  return second.empty() || std::ranges::none_of(first, [&](const Node* term) {
           const std::string action = net::lower_case(text(term, "action"));
           const std::string_view name = text(term, "name");
           return action == "return" || policy::has_variables(action) ||
                  (!name.empty() &&
                   std::ranges::count(second, name, [&](const Node* other) { return text(other, "name"); }) > 0);
         });
}

// With the group's list in place of `$group`, unless that would change its meaning.
Node expand_group_list(const Node& list, const Node& of_group, const Node* policies) {
  Node expanded{Node::Kind::list};
  bool follows_group = false;
  const std::vector<const Node*> items = items_of(list);
  for (auto item = items.begin(); item != items.end(); ++item) {
    const std::string_view name = net::trim((*item)->text);
    const bool is_group =
        (name == "$group" || name == "${group}") && (policies == nullptr || policies->find(name) == nullptr);
    const std::vector<const Node*> next = is_group ? items_of(of_group) : std::vector(item, items.end());
    if ((is_group || follows_group) && !can_follow(expanded.items, next)) {
      return list;
    }
    expanded.items.insert(expanded.items.end(), next.begin(), is_group ? next.end() : next.begin() + 1);
    follows_group = is_group;
  }
  return expanded.items == items ? list : expanded;
}

json::value resolve_neighbor(const Node& entry, const Source& source) {
  json::value resolved = json_of(entry, &source.externals);
  const Node* name = entry.find("group");
  const Node* groups = source.root->find("groups");
  const Node* group = name != nullptr && groups != nullptr ? groups->find(net::trim(name->text)) : nullptr;
  if (group == nullptr) {
    return resolved;
  }
  json::object& keys = resolved.get_object();
  const bool has_own_password = keys.contains("password") || keys.contains("password-file");
  for (const auto& [key_node, inherited] : group->entries) {
    const std::string& key = key_node->text;
    const Node* own = entry.find(key);
    if ((key.starts_with("password") && has_own_password) ||
        (key == "password" && group->find("password-file") != nullptr)) {
      continue;
    }
    if (own == nullptr || (key == "vars" && own->entries.empty())) {
      keys[key] = json_of(*inherited, &source.externals);
    } else if (key == "vars") {
      for (const Node::Entry& variable : inherited->entries) {
        keys[key].get_object().emplace(variable.key->text, json_of(*variable.value, &source.externals));
      }
    } else if (key == "import" || key == "export") {
      keys[key] = json_of(expand_group_list(*own, *inherited, source.root->find("policies")), &source.externals);
    }
  }
  return resolved;
}

}  // namespace

bool Printer::next_piece(json::object& piece) {
  values_ = 0;
  json::value made(piece.storage());
  const bool is_last = copy(*source_->root, 0, made);
  piece = std::move(made.get_object());
  return !is_last;
}

// False if the piece is full before the node's end. An item of a list is never cut.
bool Printer::copy(const Node& node, size_t depth, json::value& into) {
  if (node.entries.empty() && node.items.empty()) {
    into = json_of(node, &source_->externals);
    ++values_;
    return true;
  }
  cursor_.resize(std::max(cursor_.size(), depth + 1));
  if (node.kind == Node::Kind::mapping) {
    for (json::object& members = into.emplace_object(); cursor_[depth] < node.entries.size(); ++cursor_[depth]) {
      const Node::Entry& entry = node.entries[cursor_[depth]];
      if (values_ >= values_per_piece || !copy(*entry.value, depth + 1, members[entry.key->text])) {
        return false;
      }
    }
  } else {
    const bool is_of_neighbors = depth == 1 && &node == source_->root->find("neighbors");
    for (json::array& items = into.emplace_array(); cursor_[depth] < node.items.size(); ++cursor_[depth]) {
      if (values_ >= values_per_piece) {
        return false;
      }
      const Node& item = *node.items[cursor_[depth]];
      items.push_back(is_of_neighbors ? resolve_neighbor(item, *source_) : json_of(item, &source_->externals));
      values_ += count_values(items.back());
    }
  }
  cursor_.pop_back();
  return true;
}

void add_piece(json::value& document, const json::value& piece) {
  if (document.is_object() && piece.is_object()) {
    for (const auto& member : piece.get_object()) {
      add_piece(document.get_object()[member.key()], member.value());
    }
  } else if (document.is_array() && piece.is_array()) {
    // Not by insert(), whose copies would still live in the piece's memory.
    for (const json::value& item : piece.get_array()) {
      document.get_array().push_back(item);
    }
  } else {
    document = piece;
  }
}

}  // namespace peregrine::config
