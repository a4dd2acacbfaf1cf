#include "peregrine/provision/irr_refresh.hpp"

#include <algorithm>
#include <atomic>
#include <map>
#include <span>
#include <thread>

#include <fmt/format.h>

#include "bgpq4.hpp"
#include "peregrine/config/files.hpp"
#include "peregrine/transport/replace_file.hpp"

namespace peregrine::provision {
namespace {

using SetEntries = std::vector<std::string>;

void refuse_shrinkage(size_t before, size_t after, std::string_view entries, unsigned max_shrink) {
  if (after < before && (after == 0 || 100 * (before - after) > max_shrink * before)) {
    throw std::runtime_error(
        fmt::format("the answer has {} {} in place of {}; --force accepts that", after, entries, before));
  }
}

// Each IP version by itself, or a large IPv4 set would hide the loss of all IPv6 prefixes.
void refuse_small_answer(config::SetKind kind, const SetEntries& before, const SetEntries& after, unsigned max_shrink) {
  if (after.empty()) {
    throw std::runtime_error("the answer is empty; --force accepts that");
  }
  const auto count_ipv6 = [](const SetEntries& entries) -> size_t {
    return std::ranges::count_if(entries, [](const std::string& each) { return each.find(':') != std::string::npos; });
  };
  refuse_shrinkage(before.size() - count_ipv6(before), after.size() - count_ipv6(after),
                   kind == config::SetKind::as_set ? "AS numbers" : "IPv4 prefixes", max_shrink);
  refuse_shrinkage(count_ipv6(before), count_ipv6(after), "IPv6 prefixes", max_shrink);
}

struct Fetcher {
  const config::Irr& irr;
  bool force;
  net::Time deadline;

  // Of sets that have the same query.
  void fetch(std::span<SetUpdate* const> updates) const {
    SetEntries answer;
    std::string failure;
    try {
      answer = query_irr(irr, updates[0]->set, deadline);
    } catch (const std::exception& error) {
      failure = error.what();
    }
    for (SetUpdate* update : updates) {
      update->problem = failure;
      try {
        compare(answer, *update);
      } catch (const std::exception& error) {
        update->problem = error.what();
      }
    }
  }

  void compare(const SetEntries& answer, SetUpdate& update) const {
    const config::IrrSet& set = update.set;
    std::optional<std::string> old_text;
    if (!config::is_missing(set.file)) {
      old_text = config::read_text_file(set.file);
    }
    const SetEntries old_entries = old_text ? entries_in(set, *old_text) : SetEntries();
    update.previous_entries = old_entries.size();
    if (!update.problem.empty()) {
      return;
    }
    update.entries = answer.size();
    if (old_text && answer == old_entries) {
      return;
    }
    if (!force) {
      refuse_small_answer(set.kind, old_entries, answer, irr.max_shrink);
    }
    update.text = fmt::format("# Written by 'peregrine irr refresh'.\n{}\n", fmt::join(answer, "\n"));
    update.previous_text = std::move(old_text);
  }

  // A slip in `file` must not cost the operator some other file.
  static SetEntries entries_in(const config::IrrSet& set, std::string_view text) try {
    return config::set_entries(set.kind, text);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(
        fmt::format("{} is not such a set ({}); correct or remove it", set.file.string(), error.what()));
  }
};

}  // namespace

std::vector<SetUpdate> fetch_sets(const config::Irr& irr, bool force) {
  std::vector<SetUpdate> updates(irr.sets.size());
  std::map<std::pair<config::SetKind, std::vector<std::string>>, size_t> query_numbers;
  std::vector<std::vector<SetUpdate*>> queries;
  for (size_t index = 0; index < updates.size(); ++index) {
    const config::IrrSet& set = updates[index].set = irr.sets[index];
    const size_t number = query_numbers.try_emplace({set.kind, set.objects}, queries.size()).first->second;
    queries.resize(query_numbers.size());
    queries[number].push_back(&updates[index]);
  }

  const Fetcher fetcher{irr, force, net::Clock::now() + irr.time_limit};
  std::atomic<size_t> next = 0;
  std::vector<std::jthread> workers(std::min<size_t>(irr.parallel, queries.size()));
  for (std::jthread& worker : workers) {
    worker = std::jthread([&] {
      for (size_t number = next++; number < queries.size(); number = next++) {
        fetcher.fetch(queries[number]);
      }
    });
  }
  workers.clear();  // which waits for them
  return updates;
}

void write_sets(std::vector<SetUpdate>& updates) {
  for (SetUpdate& update : updates) {
    try {
      if (update.text) {
        create_directories(absolute(update.set.file).parent_path());
        transport::replace_file(update.set.file, *update.text);
      }
    } catch (const std::system_error& error) {
      update.problem = fmt::format("cannot write {}: {}", update.set.file.string(), error.code().message());
      update.text.reset();
    }
  }
}

void restore_sets(std::vector<SetUpdate>& updates, const std::string& why) {
  for (SetUpdate& update : updates) {
    if (!update.text) {
      continue;
    }
    update.problem = why;
    try {
      if (update.previous_text) {
        transport::replace_file(update.set.file, *update.previous_text);
      } else {
        remove(update.set.file);
      }
      update.text.reset();
    } catch (const std::system_error& error) {
      update.problem += fmt::format(", and the old file cannot be put back: {}", error.code().message());
    }
  }
}

}  // namespace peregrine::provision
