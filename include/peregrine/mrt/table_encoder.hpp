// The RIB as TABLE_DUMP_V2 (RFC 6396 4.3, RFC 8050 4), in prefix order and in short steps. Sources that come up after
// its beginning are left out.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/time.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/rib/sorted_walk.hpp"

namespace peregrine::mrt {

class TableEncoder {
 public:
  // With `as_received`, every path before import; otherwise the accepted ones, as they are in the table.
  TableEncoder(const rib::Rib& rib, net::Asn local_asn, uint32_t router_id, bool as_received);

  // Writes some more records. False after the last.
  bool step(net::Writer& out);

  size_t peer_count() const { return peer_count_; }
  size_t prefix_count() const { return prefix_count_; }
  size_t path_count() const { return path_count_; }

 private:
  struct Indexed {
    rib::PeerId peer_id{};
    uint16_t peer = 0;
  };

  void write_peer_index(net::Writer& out);
  size_t write_prefix_record(net::Writer& out, const rib::Table& table, rib::PrefixId id, bool path_ids);
  size_t write_generic_records(net::Writer& out, const rib::Table& table, rib::PrefixId id);
  bool is_wanted(const rib::Table& table, const rib::Path& path) const;
  void write_entry(const rib::Table& table, rib::PrefixId id, const rib::Path& path, bool path_ids);

  const rib::Rib& rib_;
  net::Asn local_asn_;
  uint32_t router_id_;
  bool as_received_;
  net::WallTime time_ = std::chrono::system_clock::now();
  rib::ArrivalClock::Reading clock_ = rib_.read_arrival_clock();
  std::vector<Indexed> index_;  // by source ID
  bool has_index_ = false;
  size_t family_index_ = 0;
  std::optional<rib::SortedWalk> walk_;
  uint32_t sequence_ = 0;
  size_t peer_count_ = 0;
  size_t prefix_count_ = 0;
  size_t path_count_ = 0;
  net::Writer body_;
  net::Writer next_hop_;
};

}  // namespace peregrine::mrt
