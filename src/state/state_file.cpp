#include "peregrine/state/state_file.hpp"

#include <deque>
#include <future>
#include <optional>

#include <boost/json/serialize.hpp>
#include <spdlog/spdlog.h>

#include "format.hpp"
#include "peregrine/net/printable.hpp"
#include "peregrine/transport/background.hpp"
#include "peregrine/transport/files.hpp"

namespace peregrine::state {
namespace {

constexpr std::chrono::seconds retry_time{5};

// Unless somebody waits for it, a write follows the last after this many times as long as that took.
constexpr int rest_factor = 9;

}  // namespace

struct StateFile::Change {
  std::string section;
  std::string key;
  std::optional<Entry> entry;  // none to erase it
};

// What one write has to do.
struct StateFile::Job {
  std::filesystem::path path;
  std::deque<Change> changes;
  bool keeps_only_permanent = false;
};

// It belongs to the write that is under way, and to the loop while there is none.
class StateFile::Contents {
 public:
  const Sections& read(const std::filesystem::path& path) {
    path_ = path;
    sections_ = read_sections(path);
    return sections_;
  }

  // Returns why it failed, or nothing.
  std::string write(Job job) {
    try {
      for (Change& change : job.changes) {
        apply(std::move(change));
      }
      if (job.keeps_only_permanent) {
        for (auto& [name, section] : sections_) {
          const auto ends = [](const auto& each) { return each.second.lifetime != Lifetime::permanent; };
          is_behind_ |= std::erase_if(section, ends) > 0;
        }
      }
      if (is_another_file(job.path)) {
        make_way(job.path);
      }
      if (is_behind_ || job.path != path_) {
        write_sections(job.path, sections_);
        is_behind_ = false;
      }
      if (const std::filesystem::path old = std::exchange(path_, job.path); is_another_file(old)) {
        write_sections(old, {});
      }
      return {};
    } catch (const std::exception& error) {
      return error.what();
    }
  }

  void hand_over(net::SnapshotWriter& out) const {
    out(is_behind_, sections_.size());
    for (const auto& [name, section] : sections_) {
      out(name, section.size());
      for (const auto& [key, entry] : section) {
        out(key, entry.value, entry.lifetime);
      }
    }
  }

  const Sections& take_over(net::SnapshotReader& in, const std::filesystem::path& path) {
    path_ = path;
    in(is_behind_);
    for (auto sections_left = in.read<size_t>(); sections_left > 0; --sections_left) {
      Section& section = sections_[in.read<std::string>()];
      for (auto left = in.read<size_t>(); left > 0; --left) {
        Entry& entry = section[in.read<std::string>()];
        in(entry.value, entry.lifetime);
      }
    }
    return sections_;
  }

 private:
  void apply(Change change) {
    Section& section = sections_[change.section];
    if (change.entry) {
      Entry& entry = section[std::move(change.key)];
      is_behind_ |= entry.value != change.entry->value || entry.lifetime != change.entry->lifetime;
      entry = std::move(*change.entry);
    } else {
      is_behind_ |= section.erase(change.key) > 0;
    }
  }

  // Two paths may differ only in their spelling.
  bool is_another_file(const std::filesystem::path& other) const {
    if (other == path_) {
      return false;
    }
    const auto identity = transport::file_identity(other);
    return !identity || identity != transport::file_identity(path_);
  }

  std::filesystem::path path_;
  Sections sections_;
  bool is_behind_ = false;  // the file lacks a change
};

class StateFile::Writer {
 public:
  explicit Writer(transport::Loop& loop)
      : loop_(loop), timer_(loop, [this] { write(); }), background_(std::make_unique<transport::Background>(loop)) {}

  const std::filesystem::path& path() const { return next_.path; }
  const std::string& error() const { return error_; }

  void open(const std::filesystem::path& path) {
    if (const std::filesystem::path old = std::exchange(next_.path, path); old.empty()) {
      unclaimed_ = contents_.read(path);
    } else if (old != path) {
      want_write(rest_until_);
    }
  }

  Section take_section(std::string_view name) { return std::exchange(unclaimed_[std::string(name)], {}); }

  void note(Change change) {
    if (!is_shut_down_) {
      next_.changes.push_back(std::move(change));
      want_write(rest_until_);
    }
  }

  void hold_writes(bool held) {
    holds_ += held ? 1 : -1;
    if (holds_ == 0 && has_work_) {
      want_write(is_awaited_ ? net::Clock::now() : rest_until_);
    }
  }

  std::shared_ptr<const Saving> save() {
    if (!has_work_) {
      return last_saving_;
    }
    is_awaited_ = true;
    want_write(net::Clock::now());
    return next_saving_;
  }

  void shut_down(bool to_restart) {
    is_shut_down_ = true;
    next_.keeps_only_permanent = !to_restart;
    want_write(net::Clock::now());
  }

  void finish() {
    background_.reset();
    if (!path().empty()) {
      report(contents_.write(take_job()));
    }
  }

  void flush(const std::function<void()>& meanwhile) {
    if (!has_work_ && !background_->is_busy()) {
      return;
    }
    auto earlier = std::exchange(background_, std::make_unique<transport::Background>(loop_));
    has_work_ = is_awaited_ = false;
    const std::shared_ptr<Saving> before =
        std::exchange(last_saving_, std::exchange(next_saving_, std::make_shared<Saving>()));
    const net::Time started = net::Clock::now();
    auto written = std::async(std::launch::async, [&, job = take_job()]() mutable {
      earlier.reset();  // which ends its write first
      return contents_.write(std::move(job));
    });
    while (written.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
      meanwhile();
    }
    on_written(written.get(), started);
    *before = before->finished ? *before : *last_saving_;
  }

  void hand_over(net::SnapshotWriter& out) {
    flush([] {});
    contents_.hand_over(out);
  }

  void take_over(net::SnapshotReader& in, const std::filesystem::path& path) {
    next_.path = path;
    unclaimed_ = contents_.take_over(in, path);
    want_write(net::Clock::now());  // in case the file is behind
  }

 private:
  void want_write(net::Time deadline) {
    has_work_ = true;
    timer_.expire_by(deadline);
  }

  Job take_job() { return {next_.path, std::exchange(next_.changes, {}), next_.keeps_only_permanent}; }

  void write() {
    if (!has_work_ || holds_ > 0 || !background_ || background_->is_busy()) {
      return;
    }
    has_work_ = is_awaited_ = false;
    last_saving_ = std::exchange(next_saving_, std::make_shared<Saving>());
    const auto job = std::make_shared<Job>(take_job());
    const net::Time started = net::Clock::now();
    try {
      background_->start([this, job] { return contents_.write(std::move(*job)); },
                         [this, started](const std::string& error) { on_written(error, started); });
    } catch (const std::system_error& error) {  // no thread was to be had
      next_.changes = std::move(job->changes);
      on_written(error.what(), started);
    }
  }

  void on_written(const std::string& error, net::Time started) {
    *last_saving_ = {true, error};
    report(error);
    const net::Time now = net::Clock::now();
    rest_until_ = error.empty() ? now + (now - started) * rest_factor : now + retry_time;
    if (has_work_ || !error.empty()) {
      want_write(is_awaited_ ? now : rest_until_);
    }
  }

  void report(const std::string& error) {
    if (std::exchange(error_, error) == error) {
      return;
    }
    if (error.empty()) {
      spdlog::info("{} is up to date again", path().string());
    } else {
      spdlog::warn("{}; a restart would lose the latest changes", error);
    }
  }

  transport::Loop& loop_;
  Contents contents_;
  Sections unclaimed_;
  Job next_;
  bool has_work_ = false;
  bool is_awaited_ = false;
  int holds_ = 0;
  bool is_shut_down_ = false;
  net::Time rest_until_;
  std::string error_;
  std::shared_ptr<Saving> last_saving_ = std::make_shared<Saving>(Saving{true, {}});
  std::shared_ptr<Saving> next_saving_ = std::make_shared<Saving>();
  transport::Timer timer_;
  std::unique_ptr<transport::Background> background_;  // last, since its thread uses the contents
};

StateFile::StateFile(transport::Loop& loop) : writer_(std::make_unique<Writer>(loop)) {}

StateFile::~StateFile() = default;

void StateFile::open(const std::filesystem::path& path) {
  writer_->open(path);
}

const std::filesystem::path& StateFile::path() const {
  return writer_->path();
}

void StateFile::restore(std::string_view section, const Restore& each) {
  for (const auto& [key, entry] : writer_->take_section(section)) {
    try {
      boost::json::error_code ignored;  // it has been parsed before
      each(key, parse_stored(entry.value, ignored).as_object(), entry.lifetime);
    } catch (const std::exception& error) {
      // Not its value, which may hold a password.
      spdlog::warn("{}: dropped '{}' of the {}: {}", path().string(), net::printable(key), section, error.what());
      erase(section, key);
    }
  }
}

void StateFile::put(std::string_view section, std::string_view key, const boost::json::object& value,
                    Lifetime lifetime) {
  // One stray byte would make the whole file unreadable.
  writer_->note(
      {std::string(section), net::as_utf8(std::string(key)), Entry{net::as_utf8(serialize(value)), lifetime}});
}

void StateFile::erase(std::string_view section, std::string_view key) {
  writer_->note({std::string(section), net::as_utf8(std::string(key)), std::nullopt});
}

void StateFile::hold_writes(bool held) {
  writer_->hold_writes(held);
}

std::shared_ptr<const StateFile::Saving> StateFile::save() {
  return writer_->save();
}

const std::string& StateFile::error() const {
  return writer_->error();
}

void StateFile::shut_down(bool to_restart) {
  writer_->shut_down(to_restart);
}

void StateFile::finish() {
  writer_->finish();
}

void StateFile::flush(const std::function<void()>& meanwhile) {
  writer_->flush(meanwhile);
}

void StateFile::hand_over(net::SnapshotWriter& out) {
  out.begin("state");
  writer_->hand_over(out);
}

void StateFile::take_over(net::SnapshotReader& in, const std::filesystem::path& path) {
  in.begin("state");
  writer_->take_over(in, path);
}

}  // namespace peregrine::state
