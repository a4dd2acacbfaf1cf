#include "peregrine/config/added_neighbors.hpp"

#include <span>

#include <fmt/format.h>

#include "json_nodes.hpp"
#include "neighbor_checks.hpp"
#include "source.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

namespace json = boost::json;

// So that the state file, which nests it further, can always be read again.
constexpr size_t deepest_added_entry = 24;

size_t depth_of(const Node& node) {
  size_t below = 0;
  for (const Node* item : node.items) {
    below = std::max(below, depth_of(*item));
  }
  for (const Node::Entry& entry : node.entries) {
    below = std::max(below, depth_of(*entry.value));
  }
  return 1 + below;
}

std::string label_of(const NeighborName& key) {
  return "added neighbor " + key.to_string();
}

const Node& entry_node(Context& context, const NeighborName& key, const AddedNeighbor& neighbor) {
  json::object entry{{key.address.is_unspecified() && !key.interface.empty() ? "interface" : "address",
                      NeighborName{key.address, key.interface}.to_string()},
                     {"group", neighbor.group}};
  entry.insert(neighbor.keys->begin(), neighbor.keys->end());
  if (!key.vrf.empty()) {
    entry["vrf"] = key.vrf;
  }
  return node_of(std::move(entry), {context.problems.file_name(label_of(key))}, context.documents);
}

const Node& root_with(Context& context, const Node& root_of_files, const AddedNeighbors& added) {
  Node& root = context.documents.add(root_of_files);
  Node& list = context.documents.add({Node::Kind::list, root.location});
  const auto section =
      std::ranges::find(root.entries, "neighbors", [](const Node::Entry& each) { return each.key->text; });
  if (section != root.entries.end()) {
    list.location = section->value->location;
    list.items = section->value->items;
    section->value = &list;
  } else {
    root.entries.push_back({&context.documents.add({Node::Kind::scalar, root.location, "neighbors"}), &list});
  }
  for (const auto& [key, neighbor] : added) {
    if (!neighbor.is_suspended) {
      list.items.push_back(&entry_node(context, key, neighbor));
    }
  }
  return root;
}

// A neighbor's password file is read when it is added or replaced, and by a reload, but not when another is added.
void keep_passwords(const Source& earlier, const AddedNeighbors& added, Externals& externals) {
  for (const auto& [key, neighbor] : earlier.added) {
    const auto passwords = earlier.externals.passwords.find(label_of(key));
    if (passwords != earlier.externals.passwords.end() && added.contains(key) && added.at(key) == neighbor) {
      externals.passwords.insert(*passwords);
    }
  }
}

void refuse_hidden_ao_secrets(const Config& file) {
  for (const auto* list : {&file.neighbors, &file.ranges}) {
    for (const Neighbor& neighbor : *list) {
      if (std::ranges::count(neighbor.ao_keys, hidden_secret, &net::AoKey::secret) > 0) {
        throw Invalid(
            {fmt::format("a TCP-AO secret of {} is '{}', as 'peregrine config' prints it; put the real one back",
                         title_of(neighbor), hidden_secret)});
      }
    }
  }
}

std::set<NeighborName> keys_of(const Config& config) {
  std::set<NeighborName> keys;
  for (const Neighbor& neighbor : config.neighbors) {
    keys.insert(neighbor.key());
  }
  return keys;
}

// A neighbor is known by what it was added as, which its group must not change.
void check_identities(const Config& config, const AddedNeighbors& added) {
  const std::set<NeighborName> keys = keys_of(config);
  for (const auto& [key, neighbor] : added) {
    if (!neighbor.is_suspended && !keys.contains(key)) {
      throw Invalid(
          {fmt::format("{}: its group gives it an 'address', 'interface', 'range' or 'vrf'; name it in full, as in "
                       "fe80::2%eth0 or 192.0.2.2@red, or choose another group",
                       label_of(key))});
    }
  }
}

void drop_superseded(Config& file, AddedNeighbors& added) {
  const std::set<NeighborName> defined = keys_of(file);
  const Node* groups = file.source->root->find("groups");
  std::erase_if(added, [&](const auto& entry) {
    const auto& [key, neighbor] = entry;
    if (defined.contains(key)) {
      return true;
    }
    const bool ends = !neighbor.is_suspended && (groups == nullptr || groups->find(neighbor.group) == nullptr);
    if (ends) {
      file.warnings.push_back(fmt::format("{}: warning: it ends, since the file no longer has its group '{}'",
                                          label_of(key), net::printable(neighbor.group)));
    }
    return ends;
  });
}

Config joined(Config file, AddedNeighbors added) {
  if (added.empty()) {
    return file;
  }
  Config whole = with_added_neighbors(*file.source, std::move(added));
  whole.rpki = std::move(file.rpki);
  const std::set<std::string> known(file.warnings.begin(), file.warnings.end());
  std::erase_if(whole.warnings, [&](const std::string& warning) { return known.contains(warning); });
  whole.warnings.insert(whole.warnings.begin(), file.warnings.begin(), file.warnings.end());
  return whole;
}

std::vector<NeighborName> suspended_among(const AddedNeighbors& added) {
  std::vector<NeighborName> keys;
  for (const auto& [key, neighbor] : added) {
    if (neighbor.is_suspended) {
      keys.push_back(key);
    }
  }
  return keys;
}

// By halves, since an error may be reported at a group or a policy, and so not tell whose it is.
void resume_those_that_fit(Config& file, AddedNeighbors& added, std::span<const NeighborName> keys) {
  if (keys.empty()) {
    return;
  }
  try {
    AddedNeighbors tried = added;
    for (const NeighborName& key : keys) {
      tried.at(key).is_suspended = false;
    }
    with_added_neighbors(*file.source, tried);
    added = std::move(tried);
  } catch (const Invalid& invalid) {
    if (keys.size() == 1) {
      file.warnings.push_back(fmt::format("{}: warning: it is suspended until a reload finds that it fits: {}",
                                          label_of(keys.front()), fmt::join(invalid.mistakes(), "; ")));
    } else {
      resume_those_that_fit(file, added, keys.first(keys.size() / 2));
      resume_those_that_fit(file, added, keys.subspan(keys.size() / 2));
    }
  }
}

Config carry(Config file, AddedNeighbors added) {
  drop_superseded(file, added);
  resume_those_that_fit(file, added, suspended_among(added));
  return joined(std::move(file), std::move(added));
}

}  // namespace

AddedNeighbor AddedNeighbor::of(json::object entry, bool permanently) {
  for (const std::string_view key : {"address", "interface", "range", "vrf"}) {
    if (entry.contains(key)) {
      throw net::InvalidValue(fmt::format("'{}' cannot be among the keys; the command names the neighbor", key));
    }
  }
  const json::value* given = entry.if_contains("group");
  if (given == nullptr || !given->is_string()) {
    throw net::InvalidValue("an added neighbor needs a group");
  }
  std::string name(net::trim(given->get_string()));
  entry.erase("group");
  return {std::move(name), std::make_shared<const json::object>(std::move(entry)), permanently};
}

json::object AddedNeighbor::entry() const {
  json::object all = *keys;
  all["group"] = group;
  return all;
}

const AddedNeighbors& added_neighbors(const Config& config) {
  static const AddedNeighbors none;
  return config.source ? config.source->added : none;
}

std::vector<NeighborName> suspended_neighbors(const Config& config) {
  return suspended_among(added_neighbors(config));
}

json::object parse_neighbor_keys(std::string_view yaml) {
  Problems problems;
  Documents documents;
  const Node* root = documents.parse(normalize_text(yaml), "keys", problems);
  if (root == nullptr || problems.error_count() > 0) {
    throw net::InvalidValue(fmt::format("{}", fmt::join(problems.errors(), "\n")));
  }
  if (root->kind != Node::Kind::mapping) {
    throw net::InvalidValue("'keys' must be a mapping, as in '{hold-time: 30s, max-prefix: 100}'");
  }
  // Aliases could make a short text stand for millions of values.
  if (documents.has_aliases() || depth_of(*root) > deepest_added_entry) {
    throw net::InvalidValue(fmt::format("'keys' can have no aliases, and nest at most {} deep", deepest_added_entry));
  }
  return json_of(*root, nullptr).get_object();
}

Config with_added_neighbors(const Source& source, AddedNeighbors added) {
  const Files& files = *source.files;
  Context context{.externals = files.externals, .earlier = &source};
  keep_passwords(source, added, context.externals);
  const Node& root = root_with(context, *files.root, added);
  Config config = read_sections(context, root);
  check_identities(config, added);
  config.source =
      std::make_shared<const Source>(Source{source.files, std::move(added), std::move(context.problems),
                                            std::move(context.documents), &root, std::move(context.externals)});
  return config;
}

Config carry_over(Config file, const Source& running) {
  // It would end a session that cannot come back.
  if (const auto hidden = std::ranges::find(file.neighbors, hidden_secret, &Neighbor::password);
      hidden != file.neighbors.end()) {
    throw Invalid({fmt::format("the password of {} is '{}', as 'peregrine config' prints it; put the real one back",
                               hidden->key().to_string(), hidden_secret)});
  }
  refuse_hidden_ao_secrets(file);
  try {
    return carry(std::move(file), running.added);
  } catch (const Invalid& invalid) {
    std::vector<std::string> mistakes = invalid.mistakes();
    mistakes.emplace_back(
        "the file is valid by itself, but not with the neighbors that 'add-neighbor' has added; change it, or "
        "replace or remove them");
    throw Invalid(std::move(mistakes));
  }
}

Config carry_over_or_suspend(Config file, AddedNeighbors added) {
  for (auto& [key, neighbor] : added) {
    neighbor.is_suspended = true;
  }
  return carry(std::move(file), std::move(added));
}

}  // namespace peregrine::config
