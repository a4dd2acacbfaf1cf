// What must outlast the process, as one JSON file. Each owner has a section of it, with entries by key:
//
//   {"version": 1, "sections": {
//   "neighbors": {
//   "192.0.2.2 drain": {"permanent":false,"value":{}}
//   }
//   }}
//
// The loop only notes changes. Another thread keeps the entries and replaces the whole file, so a change costs the loop
// the same however large the file is. A section that nobody asks for is kept, so a release may add a section, or a
// field of a value, under the same version. Any other change of the format needs a new one.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include <boost/json/fwd.hpp>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/transport/loop.hpp"

namespace peregrine::state {

enum class Lifetime : uint8_t {
  until_stop,  // outlasts a restart and a crash, but not a clean stop
  permanent,
};

class StateFile {
 public:
  struct Saving {
    bool finished = false;
    std::string error;  // empty if the file has the changes
  };
  using Restore = std::function<void(std::string_view key, const boost::json::object& value, Lifetime lifetime)>;

  explicit StateFile(transport::Loop& loop);
  StateFile(const StateFile&) = delete;
  StateFile& operator=(const StateFile&) = delete;
  ~StateFile();

  // The first call reads the file, which need not exist. One that is damaged or newer is set aside with a warning, and
  // nothing is thrown. A later call with another path moves the entries there.
  void open(const std::filesystem::path& path);
  // Empty before open().
  const std::filesystem::path& path() const;

  // Hands over what open() has read of a section, once. If `each` throws, that entry is logged and erased.
  void restore(std::string_view section, const Restore& each);

  // Both reach the file soon, together with any other changes.
  void put(std::string_view section, std::string_view key, const boost::json::object& value, Lifetime lifetime);
  void erase(std::string_view section, std::string_view key);

  // While writes are held, none begins. So changes that are made in several steps reach the file together.
  // Each hold is released by a call of its own.
  void hold_writes(bool held);

  // Has the changes so far written without delay, for whoever must know that they are safe.
  std::shared_ptr<const Saving> save();

  // Why the last write failed; it is tried again. Empty if it did not.
  const std::string& error() const;

  // The daemon is stopping, and later changes are ignored. Unless it is to restart, only permanent entries stay.
  void shut_down(bool to_restart);
  // Writes what is left, and waits for that. It is for when the loop has stopped.
  void finish();

  // Writes what is left and waits for that, while the loop is held. It calls `meanwhile` often if the disk is slow.
  void flush(const std::function<void()>& meanwhile);

  // The entries pass in the snapshot, since the file may lack some. Taking over stands in for the first open().
  void hand_over(net::SnapshotWriter& out);
  void take_over(net::SnapshotReader& in, const std::filesystem::path& path);

 private:
  struct Change;
  struct Job;
  class Contents;
  class Writer;
  std::unique_ptr<Writer> writer_;
};

}  // namespace peregrine::state
