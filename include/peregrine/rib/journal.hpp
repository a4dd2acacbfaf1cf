// What has lately happened to routes and neighbors, in a ring of fixed size. It holds copies, so it keeps nothing
// alive, and a reader that falls behind costs nothing.
#pragma once

#include <array>
#include <deque>
#include <functional>
#include <string_view>

#include "peregrine/net/labels.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/rib/vrfs.hpp"

namespace peregrine::rib {

class Journal {
 public:
  enum class Kind : uint8_t { evaluated, withdrawn, swept, neighbor };

  // What became of the prefix's best path.
  enum class Best : uint8_t { same, this_path, other, none };

  struct Sender {
    net::Address address;
    policy::SourceType type{};
  };

  // Its views last until the next event is added.
  struct Event {
    net::WallTime time;
    Kind kind{};
    Sender sender;
    net::Bytes attributes;
    std::array<std::string_view, 3> words;  // the policy and term that rejected it; or a neighbor, its state and why
    std::string_view vrf;                   // by name, since the VRF may be gone; empty for the default instance
    net::Family family{};
    net::Prefix prefix;
    net::Bytes key;  // empty for a plain prefix
    net::LabelStack labels;
    uint32_t path_id = 0;
    Rejection rejection = Rejection::none;
    Best best = Best::same;
    Sender other;
  };

  // What a route has beyond its prefix, in a family with keys.
  struct Key {
    net::Bytes bytes;
    net::LabelStack labels;
  };

  explicit Journal(const Vrfs& vrfs) : vrfs_(vrfs) {}

  // Zero switches it off.
  void set_capacity(size_t bytes);
  bool is_on() const { return most_chunks_ > 0; }
  size_t bytes_in_use() const { return chunks_.size() * chunk_size; }

  // For the routes that are added from now on.
  void read_clock() { now_ = net::coarse_wall_time(); }
  // The path's attributes are read only if it was evaluated. `other` is the source of another new best path.
  // `key` is null for a plain prefix.
  void add(Kind kind, TableId table, const net::Prefix& prefix, const Key* key, const Path& path, const Source& source,
           const AttributeStore& attributes, Best best, const Source* other);
  void add_neighbor(std::string_view name, std::string_view state, std::string_view reason);

  // Events are numbered in order. These are the oldest that is kept, and the next to come.
  uint64_t first_number() const { return chunks_.empty() ? next_number_ : chunks_.front().first_number; }
  uint64_t next_number() const { return next_number_; }

  // Visits some events from number `from` on, which must be kept, while `visit` returns true. Returns the number after
  // the last.
  uint64_t read(uint64_t from, const std::function<bool(const Event&)>& visit) const;

 private:
  static constexpr size_t chunk_size = size_t{64} * 1024;

  // It can be read without those before it.
  struct Chunk {
    uint64_t first_number;
    net::Writer records;
  };

  // What a run of events has in common.
  struct Context {
    net::WallTime time;
    Kind kind{};
    TableId table;
    PeerId peer_id{};
    AttributesId attributes{};
    Rejection rejection{};

    bool operator==(const Context&) const = default;
  };

  net::Writer& room_for(size_t size);
  void begin_routes(const Context& context, const Source& source, net::Bytes attributes, size_t event_size);
  void write_context(const Context& context, const Sender& sender, net::Bytes attributes,
                     const std::array<std::string_view, 3>& words, size_t event_size);

  const Vrfs& vrfs_;
  std::deque<Chunk> chunks_;
  size_t most_chunks_ = 0;
  uint64_t next_number_ = 0;
  Context context_;
  net::Writer* records_ = nullptr;  // of the last chunk
  net::WallTime now_;
};

}  // namespace peregrine::rib
