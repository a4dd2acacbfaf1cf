#include "format.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <spdlog/spdlog.h>

#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/files.hpp"
#include "peregrine/transport/privileged.hpp"
#include "peregrine/transport/replace_file.hpp"

namespace peregrine::state {
namespace {

namespace json = boost::json;
namespace privileged = transport::privileged;

constexpr int64_t format_version = 1;

const json::value& member(const json::value& object, std::string_view name, json::kind kind) {
  const json::value* found = object.is_object() ? object.get_object().if_contains(name) : nullptr;
  if (found == nullptr || found->kind() != kind) {
    throw std::runtime_error(fmt::format("it is damaged: '{}' is missing or of the wrong type", name));
  }
  return *found;
}

Sections parse_sections(std::string_view text) {
  json::error_code error;
  const json::value whole = parse_stored(text, error);
  if (error) {
    throw std::runtime_error("it is damaged: " + error.message());
  }
  if (const int64_t version = member(whole, "version", json::kind::int64).get_int64(); version != format_version) {
    throw std::runtime_error(fmt::format("it has version {}, and this release reads {}", version, format_version));
  }
  Sections sections;
  const json::value& stored = member(whole, "sections", json::kind::object);
  for (const auto& named : stored.get_object()) {
    Section& section = sections[named.key()];
    for (const auto& entry : member(stored, named.key(), json::kind::object).get_object()) {
      const bool is_permanent = member(entry.value(), "permanent", json::kind::bool_).get_bool();
      section[entry.key()] = {serialize(member(entry.value(), "value", json::kind::object)),
                              is_permanent ? Lifetime::permanent : Lifetime::until_stop};
    }
  }
  return sections;
}

// Whoever writes the file can announce routes, and its folder may be one that all can write to, such as /tmp.
bool has_trusted_owner(const std::filesystem::path& path, const struct stat& file) {
  const auto folder = privileged::status(absolute(path).parent_path());
  return file.st_uid == geteuid() || file.st_uid == 0 || (folder && folder->st_uid == file.st_uid);
}

std::string read_text(const std::filesystem::path& path, const struct stat& file) {
  if (!has_trusted_owner(path, file)) {
    throw std::runtime_error("it belongs to another user");
  }
  if (auto text = transport::read_whole_file(path)) {
    return std::move(*text);
  }
  throw std::runtime_error("it cannot be read: " + transport::error_text(errno));
}

// Says what became of it.
std::string set_aside(const std::filesystem::path& path) {
  std::string aside = path.string() + ".unusable";
  for (int number = 2; privileged::status(aside); ++number) {
    aside = fmt::format("{}.unusable.{}", path.string(), number);
  }
  return privileged::rename(path, aside) ? "it is set aside as " + aside
                                         : "it cannot be set aside: " + std::generic_category().message(errno);
}

// An entry on each line, for whoever looks at it with grep.
std::string text_of(const Sections& sections) {
  std::string text = fmt::format(R"({{"version": {}, "sections": {{)", format_version);
  std::string_view before_section = "\n";
  for (const auto& [name, section] : sections) {
    if (section.empty()) {
      continue;
    }
    text += std::exchange(before_section, ",\n");
    text += json::serialize(json::string_view(name)) + ": {";
    std::string_view before_entry = "\n";
    for (const auto& [key, entry] : section) {
      fmt::format_to(std::back_inserter(text), R"({}{}: {{"permanent":{},"value":{}}})",
                     std::exchange(before_entry, ",\n"), json::serialize(json::string_view(key)),
                     entry.lifetime == Lifetime::permanent, entry.value);
    }
    text += "\n}";
  }
  return std::move(text) + "\n}}\n";
}

// A mistyped path may name a folder or a device, and /dev/null must not be renamed or replaced.
bool is_something_else(const std::filesystem::path& path) {
  const auto found = privileged::link_status(path);
  return found && !S_ISREG(found->st_mode);
}

}  // namespace

json::value parse_stored(std::string_view text, json::error_code& error) {
  json::parse_options options;
  options.max_depth = 256;  // a value may be as deep as a request, and is nested further here
  return json::parse(text, error, {}, options);
}

void make_way(const std::filesystem::path& path) {
  if (const auto found = privileged::link_status(path); found && S_ISREG(found->st_mode)) {
    spdlog::warn("the state file moves to {}, where another file was; {}", path.string(), set_aside(path));
  }
}

Sections read_sections(const std::filesystem::path& path) {
  const auto file = privileged::link_status(path);
  if (!file) {
    if (errno != ENOENT) {
      spdlog::warn("starting without the state in {}: {}", path.string(), transport::error_text(errno));
    }
    return {};
  }
  if (is_something_else(path)) {
    spdlog::warn("starting without the state in {}, since it is not a regular file", path.string());
    return {};
  }
  try {
    return parse_sections(read_text(path, *file));
  } catch (const std::exception& error) {
    spdlog::warn("starting without the state in {}, since {}; {}", path.string(), error.what(), set_aside(path));
    return {};
  }
}

void write_sections(const std::filesystem::path& path, const Sections& sections) {
  const bool is_empty = std::ranges::all_of(sections, [](const auto& each) { return each.second.empty(); });
  if (is_something_else(path)) {
    if (!is_empty) {
      throw std::runtime_error(fmt::format("cannot write {}: it is not a regular file", path.string()));
    }
  } else if (is_empty) {
    transport::remove_private_file(path);
  } else {
    privileged::make_folders(path.parent_path());  // if that fails, the write says why
    transport::replace_private_file(path, text_of(sections));
  }
}

}  // namespace peregrine::state
