#include "includes.hpp"

#include <dirent.h>
#include <glob.h>

#include <memory>
#include <set>

#include "peregrine/transport/files.hpp"
#include "peregrine/transport/privileged.hpp"
#include "source.hpp"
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

void* open_folder(const char* path) {
  transport::Descriptor folder = transport::privileged::open_to_read(path);
  // NOLINTNEXTLINE(misc-const-correctness): it is returned
  DIR* opened = folder ? fdopendir(folder.number()) : nullptr;
  if (opened != nullptr) {
    folder.release();
  }
  return opened;
}

template <auto Look>
int look_at(const char* path, struct stat* into) {
  const auto found = Look(path);
  if (found) {
    *into = *found;
  }
  return found ? 0 : -1;
}

// NOLINTBEGIN(concurrency-mt-unsafe): they are only with GLOB_TILDE, or with a folder that threads share
bool find_matches(const fs::path& pattern, std::vector<std::string>& names) {
  glob_t found{.gl_closedir = [](void* folder) { closedir(static_cast<DIR*>(folder)); },
               .gl_readdir = [](void* folder) { return readdir(static_cast<DIR*>(folder)); },
               .gl_opendir = open_folder,
               .gl_lstat = look_at<transport::privileged::link_status>,
               .gl_stat = look_at<transport::privileged::status>};
  const std::unique_ptr<glob_t, decltype(&globfree)> owner(&found, globfree);
  const int result = glob(pattern.c_str(), GLOB_ERR | GLOB_NOSORT | GLOB_ALTDIRFUNC, nullptr, &found);
  names.assign(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  return result != GLOB_ABORTED;
}
// NOLINTEND(concurrency-mt-unsafe)

// A pattern may match nothing, but a plain name must exist.
std::vector<fs::path> expand(Context& context, const Node& node) {
  const std::string name(net::trim(text_of(node)));
  if (name.find_first_of("*?[") == std::string::npos) {
    return {path().read(context, node)};
  }
  const fs::path pattern = fs::path(escaped(folder_of(context, node))) / name;
  std::vector<std::string>& names = context.texts.matches[pattern];
  if (context.replayed != nullptr) {
    names = context.replayed->texts.matches.at(pattern);
  } else if (!find_matches(pattern, names)) {
    throw net::InvalidValue(fmt::format("cannot read the folder of '{}'", net::printable(name)));
  }
  std::vector<fs::path> paths(names.begin(), names.end());
  std::ranges::sort(paths);
  return paths;
}

class IncludeMerger {
 public:
  explicit IncludeMerger(Context& context) : context_(context) {}

  const Node* result() const { return is_whole_ ? root_ : nullptr; }

  void add_file(const std::string& saved_text, const fs::path& file, size_t depth) {
    context_.texts.files[file] = saved_text;
    if (const auto identity = transport::file_identity(file); identity && context_.replayed == nullptr) {
      files_.insert(*identity);
    }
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
        if (const auto identity = transport::file_identity(file); identity && files_.contains(*identity)) {
          throw net::InvalidValue("it has been read already; a file can be included only once");
        }
        add_file(context_.replayed != nullptr ? context_.replayed->texts.files.at(file) : read_file(file), file, depth);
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
  std::set<std::pair<uint64_t, uint64_t>> files_;
  bool is_whole_ = true;
};

}  // namespace

const Node* read_with_includes(Context& context, const std::string& saved_text, const fs::path& path) {
  IncludeMerger merger(context);
  merger.add_file(saved_text, path, 0);
  return merger.result();
}

}  // namespace peregrine::config
