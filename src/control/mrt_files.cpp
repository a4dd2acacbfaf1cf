#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/mrt/dumper.hpp"
#include "peregrine/mrt/loader.hpp"

namespace peregrine::control {
namespace {

json::object describe_result(const std::filesystem::path& file, const mrt::Progress& progress) {
  json::object skipped;
  for (const auto& [why, count] : progress.skipped) {
    skipped[why] = count;
  }
  return {
      {"file", file.string()},
      {"records", progress.records},
      {"announced", progress.announced},
      {"withdrawn", progress.withdrawn},
      {"peers", progress.peers},
      {"paths", progress.paths.accepted},
      {"rejected_paths", progress.paths.rejected()},
      {"skipped", std::move(skipped)},
  };
}

}  // namespace

Reply load_mrt(Services& services, const Request& request) {
  const std::filesystem::path file = absolute_path(request.required("file"));
  mrt::Loader::Options options{.allow_as_set = request.flag("allow-as-set")};
  if (const auto onto = request.find("onto")) {
    if (options.allow_as_set) {
      throw net::InvalidValue("with 'onto', sets are allowed or not as they were when that file was loaded");
    }
    options.onto = absolute_path(*onto);
  }
  return {[file, progress = services.loader.load(file, options)](json::object& line) {
    if (!progress->finished) {
      if (progress->records > 0) {
        line["progress"] = {{"percent", static_cast<int>(100 * progress->fraction)}, {"routes", progress->announced}};
      }
      return Reply::Status::waiting;
    }
    if (!progress->error.empty()) {
      throw net::InvalidValue(fmt::format("cannot load {}: {}", net::printable(file.string()), progress->error));
    }
    line = describe_result(file, *progress);
    return Reply::Status::finished;
  }};
}

Reply unload_mrt(Services& services, const Request& request) {
  if (const auto file = request.find("file")) {
    services.loader.unload(absolute_path(*file));
    return Reply::of({{"result", fmt::format("unloaded {}", *file)}});
  }
  const size_t count = services.loader.entries().size();
  while (!services.loader.entries().empty()) {
    services.loader.unload(services.loader.entries().begin()->first);
  }
  return Reply::of({{"result", fmt::format("unloaded {} file{}", count, count == 1 ? "" : "s")}});
}

Reply list_mrt(Services& services, const Request& /*request*/) {
  json::array files;
  for (const auto& [file, entry] : services.loader.entries()) {
    const mrt::Recording& recording = entry.recording ? *entry.recording : *entry.replacement;
    const rib::PathCounts paths = recording.counts();
    files.push_back({
        {"file", file.string()},
        {"state", entry.load ? "loading" : "loaded"},
        {"peers", recording.peer_count()},
        {"paths", paths.accepted},
        {"rejected_paths", paths.rejected()},
    });
  }
  return Reply::of({{"files", std::move(files)}});
}

Reply dump_mrt(Services& services, const Request& request) {
  const std::filesystem::path file = absolute_path(request.required("file"));
  return {[file, result = services.dumper.dump(file, request.flag("received"))](json::object& line) {
    if (!result->finished) {
      return Reply::Status::waiting;
    }
    if (!result->error.empty()) {
      throw net::InvalidValue(result->error);
    }
    line = {
        {"file", file.string()}, {"peers", result->peers}, {"prefixes", result->prefixes}, {"paths", result->paths}};
    return Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
