// What one neighbor has been sent, and how much of that differs from what it must hold.
#pragma once

#include <optional>

#include "routes.hpp"
#include "wire.hpp"

namespace load {

class Listener {
 public:
  // A customer's routes must also have its link address as next hop, its own community, and no large community.
  Listener(AddressPlan plan, const Table& wanted, std::optional<uint32_t> customer);

  // The table must outlive the listener, and be as long as the first.
  void want(const Table& wanted);

  // Applies the UPDATEs among some whole messages. Throws on one that no later UPDATE could put right.
  void receive(View messages);

  bool holds(uint32_t prefix) const { return held_[prefix] != no_route; }
  int64_t wrong_routes() const { return wrong_routes_; }

 private:
  void prefetch(View messages) const;
  void apply_update(View body);
  void apply_attributes(View attributes, View nlri);
  void check_for_customer(AttributeCode code, View value) const;
  void store(View nlri, Tag tag);
  // Without a digest they are withdrawn.
  void store_vpn_routes(View nlri, const std::optional<Digest>& digest);
  void store_macs(View nlri, const std::optional<Digest>& digest);
  void store_keyed(uint8_t safi, View nlri, const std::optional<Digest>& digest);
  void hold(size_t number, Tag tag);

  AddressPlan plan_;
  std::optional<uint32_t> customer_;
  const Table* wanted_ = nullptr;
  Table held_;
  int64_t wrong_routes_ = 0;
};

}  // namespace load
