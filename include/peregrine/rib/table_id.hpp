// A table is known by its routing instance and its family.
#pragma once

#include <array>
#include <cassert>
#include <cstdint>
#include <span>
#include <vector>

#include "peregrine/net/family.hpp"

namespace peregrine::rib {

// Dense. Each instance has its own tables, so the same prefix can mean different things in two of them.
enum class InstanceId : uint16_t {};
inline constexpr InstanceId default_instance{0};

// A VRF is any instance but the default. It has only these tables.
inline constexpr std::array vrf_families{net::Family::ipv4_unicast, net::Family::ipv6_unicast};
static_assert(static_cast<size_t>(vrf_families[0]) == 0 && static_cast<size_t>(vrf_families[1]) == 1);

constexpr std::span<const net::Family> families_of(InstanceId instance) {
  return instance == default_instance ? std::span<const net::Family>(net::all_families) : vrf_families;
}

struct TableId {
  constexpr TableId() = default;
  constexpr TableId(InstanceId its_instance, net::Family its_family) : instance(its_instance), family(its_family) {}
  // A family alone names its table in the default instance.
  constexpr TableId(net::Family its_family) : family(its_family) {}

  InstanceId instance = default_instance;
  net::Family family{};

  auto operator<=>(const TableId&) const = default;
};

// It begins with the tables of the default instance. Adding an instance moves the elements.
template <typename T>
class PerTable {
 public:
  void add_instance() { elements_.resize(elements_.size() + vrf_families.size()); }

  T& operator[](TableId id) { return elements_[position_of(id)]; }
  const T& operator[](TableId id) const { return elements_[position_of(id)]; }

  auto begin() { return elements_.begin(); }
  auto end() { return elements_.end(); }
  auto begin() const { return elements_.begin(); }
  auto end() const { return elements_.end(); }
  size_t size() const { return elements_.size(); }

 private:
  static size_t position_of(TableId id) {
    const auto family = static_cast<size_t>(id.family);
    if (id.instance == default_instance) {
      return family;
    }
    assert(family < vrf_families.size());
    return net::all_families.size() + ((static_cast<size_t>(id.instance) - 1) * vrf_families.size()) + family;
  }

  std::vector<T> elements_ = std::vector<T>(net::all_families.size());
};

}  // namespace peregrine::rib
