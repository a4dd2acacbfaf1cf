#include "includes.hpp"

#include <glob.h>

#include <memory>
#include <set>

#include "text_file.hpp"

namespace peregrine::config {
namespace {

namespace fs = std::filesystem;
using Kind = Node::Kind;

constexpr size_t max_include_depth = 16;

// A folder's name is never a pattern.
std::string escaped(const std::string& literal) {
  std::string pattern;
  for (const char letter : literal) {
    pattern += std::string_view("*?[\\").find(letter) != std::string_view::npos ? std::string{'\\', letter}
                                                                                : std::string{letter};
  }
  return pattern;
}

// A pattern may match nothing, but a plain name must exist.
std::vector<fs::path> expand(Context& context, const Node& node) {
  const std::string name(net::trim(text_of(node)));
  if (name.find_first_of("*?[") == std::string::npos) {
    return {path().read(context, node)};
  }
  const fs::path pattern = fs::path(escaped(folder_of(context, node))) / name;
  glob_t found{};
  const std::unique_ptr<glob_t, decltype(&globfree)> owner(&found, globfree);
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only with GLOB_TILDE
  if (glob(pattern.c_str(), GLOB_ERR | GLOB_NOSORT, nullptr, &found) == GLOB_ABORTED) {
    throw net::InvalidValue(fmt::format("cannot read the folder of '{}'", net::printable(name)));
  }
  std::vector<fs::path> paths(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  std::ranges::sort(paths);
  return paths;
}

class IncludeMerger {
 public:
  explicit IncludeMerger(Context& context) : context_(context) {}

  const Node* result() const { return is_whole_ ? root_ : nullptr; }

  void add_file(const std::string& saved_text, const fs::path& file, size_t depth) {
    std::error_code ignored;
    files_.insert(weakly_canonical(file, ignored));
    const Node* top = context_.documents.parse(normalize_text(saved_text), file.string(), context_.problems);
    if (top == nullptr || !context_.attempt(*top, {}, [&] { entries_of(*top); })) {
      is_whole_ = false;
      return;
    }
    root_ = root_ != nullptr ? root_ : &context_.documents.add({Kind::mapping, top->location});
    for (const Node::Entry& entry : top->entries) {
      if (entry.key->text != "include") {
        add_section(entry);
      }
    }
    if (const Node* includes = top->find("include")) {
      for (const Node* item : items_of(*includes)) {
        context_.attempt(*item, "include", [&] { include(*item, depth + 1); });
      }
    }
  }

 private:
  struct Section {
    Node* joined;
    std::map<std::string_view, const Node*> keys;
  };

  void include(const Node& node, size_t depth) {
    if (depth > max_include_depth) {
      throw net::InvalidValue(fmt::format("files are included more than {} deep", max_include_depth));
    }
    for (const fs::path& file : expand(context_, node)) {
      try {
        if (std::error_code ignored; files_.contains(weakly_canonical(file, ignored))) {
          throw net::InvalidValue("it has been read already; a file can be included only once");
        }
        add_file(read_file(file), file, depth);
      } catch (const net::InvalidValue& error) {
        is_whole_ = false;
        throw in_file(file, error);
      }
    }
  }

  void add_section(const Node::Entry& entry) {
    const Node& value = *entry.value;
    auto [found, is_new] = sections_.try_emplace(entry.key->text);
    Section& section = found->second;
    if (is_new) {
      section.joined = &context_.documents.add({Kind::empty, value.location});
      root_->entries.push_back({entry.key, section.joined});
    }
    Node& joined = *section.joined;
    if (joined.kind == Kind::empty) {
      joined = {value.kind, value.location, value.text, value.items};
    } else if (value.kind != Kind::empty && (joined.kind == Kind::mapping) != (value.kind == Kind::mapping)) {
      context_.problems.error(
          value.location,
          fmt::format("'{}' has another shape at {}", net::printable(entry.key->text), joined.location.to_string()));
      return;
    } else if (joined.kind != Kind::mapping) {
      if (joined.kind == Kind::scalar) {
        joined = {Kind::list, joined.location, {}, {&context_.documents.add(joined)}};
      }
      std::ranges::copy(items_of(value), std::back_inserter(joined.items));
    }
    add_entries(section, value);
  }

  void add_entries(Section& section, const Node& mapping) {
    for (const Node::Entry& entry : mapping.entries) {
      if (const auto [first, is_new] = section.keys.emplace(entry.key->text, entry.key); is_new) {
        section.joined->entries.push_back(entry);
      } else {
        context_.problems.error(entry.key->location,
                                fmt::format("duplicate key '{}', first given at {}; keep one of them",
                                            net::printable(entry.key->text), first->second->location.to_string()));
      }
    }
  }

  Context& context_;
  Node* root_ = nullptr;
  std::map<std::string, Section> sections_;
  std::set<fs::path> files_;
  bool is_whole_ = true;
};

}  // namespace

const Node* read_with_includes(Context& context, const std::string& saved_text, const fs::path& path) {
  IncludeMerger merger(context);
  merger.add_file(saved_text, path, 0);
  return merger.result();
}

}  // namespace peregrine::config
