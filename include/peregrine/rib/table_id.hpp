// A table is known by its routing instance and its family.
#pragma once

#include <cstdint>
#include <vector>

#include "peregrine/net/family.hpp"

namespace peregrine::rib {

// Dense. Each instance has a table for every family, so the same prefix can mean different things in two of them.
enum class InstanceId : uint16_t {};
inline constexpr InstanceId default_instance{0};

struct TableId {
  constexpr TableId() = default;
  constexpr TableId(InstanceId its_instance, net::Family its_family) : instance(its_instance), family(its_family) {}
  // A family alone names its table in the default instance.
  constexpr TableId(net::Family its_family) : family(its_family) {}

  InstanceId instance = default_instance;
  net::Family family{};

  bool operator==(const TableId&) const = default;
};

// It begins with the tables of the default instance. Adding an instance moves the elements.
template <typename T>
class PerTable {
 public:
  void add_instance() { elements_.resize(elements_.size() + net::all_families.size()); }

  T& operator[](TableId id) { return elements_[position_of(id)]; }
  const T& operator[](TableId id) const { return elements_[position_of(id)]; }

  auto begin() { return elements_.begin(); }
  auto end() { return elements_.end(); }
  auto begin() const { return elements_.begin(); }
  auto end() const { return elements_.end(); }
  size_t size() const { return elements_.size(); }

 private:
  static size_t position_of(TableId id) {
    return (static_cast<size_t>(id.instance) * net::all_families.size()) + static_cast<size_t>(id.family);
  }

  std::vector<T> elements_ = std::vector<T>(net::all_families.size());
};

}  // namespace peregrine::rib
