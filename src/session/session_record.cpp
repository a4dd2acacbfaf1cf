#include "peregrine/session/session_record.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <sstream>

#include <spdlog/spdlog.h>

#include "peregrine/transport/files.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::session {
namespace {

constexpr std::string_view record_heading = "established sessions, version 1";
constexpr size_t changes_between_rewrites = 4096;

std::filesystem::path record_beside(const std::filesystem::path& control_socket) {
  return control_socket.string() + ".sessions";
}

std::string record_line(const config::NeighborName& name, bool is_established) {
  return fmt::format("{}{}\n", is_established ? '+' : '-', name.to_string());
}

}  // namespace

std::optional<SessionRecord::Names> SessionRecord::read(const std::filesystem::path& control_socket) try {
  const std::filesystem::path path = record_beside(control_socket);
  if (const auto found = transport::privileged::status(path); !found || !S_ISREG(found->st_mode)) {
    return std::nullopt;
  }
  std::istringstream file(transport::read_whole_file(path).value_or(""));
  std::string line;
  if (!std::getline(file, line) || line != record_heading) {
    return std::nullopt;
  }
  Names names;
  while (std::getline(file, line)) {
    if (file.eof() || !(line.starts_with('+') || line.starts_with('-'))) {
      return std::nullopt;
    }
    if (const auto name = config::NeighborName::parse(line.substr(1)); line.starts_with('+')) {
      names.insert(name);
    } else {
      names.erase(name);
    }
  }
  return names;
} catch (const std::runtime_error&) {
  return std::nullopt;
}

void SessionRecord::move_beside(const std::filesystem::path& control_socket) {
  if (const std::filesystem::path path = record_beside(control_socket); path != path_) {
    remove();
    path_ = path;
    rewrite();
  }
}

void SessionRecord::set(const config::NeighborName& name, bool is_established) {
  const bool has_changed = is_established ? established_.insert(name).second : established_.erase(name) > 0;
  if (!has_changed) {
    return;
  }
  if (file_ && ++changes_ < changes_between_rewrites) {
    append(record_line(name, is_established));
  } else {
    rewrite();
  }
}

void SessionRecord::begin() {
  if (phase_ == Phase::waiting) {
    phase_ = Phase::recording;
    rewrite();
    if (!file_) {
      spdlog::warn("cannot write {}; a graceful restart would wait for every neighbor", path_.string());
    }
  }
}

void SessionRecord::end(bool to_restart) {
  phase_ = Phase::ended;
  file_ = {};
  if (!to_restart) {
    remove();
  }
}

// A crash in the middle leaves no file or an empty one, and both count as no record.
void SessionRecord::rewrite() {
  if (phase_ != Phase::recording) {
    return;
  }
  remove();
  changes_ = 0;
  file_ = transport::privileged::create(path_, S_IRUSR | S_IWUSR);
  if (file_) {
    std::string text = fmt::format("{}\n", record_heading);
    for (const config::NeighborName& name : established_) {
      text += record_line(name, true);
    }
    append(text);
  }
}

void SessionRecord::append(const std::string& text) {
  if (write(file_.number(), text.data(), text.size()) != std::ssize(text)) {
    remove();
  }
}

void SessionRecord::remove() {
  file_ = {};
  if (!path_.empty()) {
    transport::privileged::remove(path_);
  }
}

}  // namespace peregrine::session
