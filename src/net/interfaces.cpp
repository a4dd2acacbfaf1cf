#include "peregrine/net/interfaces.hpp"

#include <algorithm>

#include "peregrine/net/printable.hpp"

namespace peregrine::net {

bool Interface::has_address(const Address& address) const {
  return std::ranges::find(addresses, address, &InterfaceAddress::address) != addresses.end();
}

const Interface* Interfaces::find(uint32_t index) const {
  const auto found = by_index_.find(index);
  return found != by_index_.end() ? &found->second : nullptr;
}

uint32_t Interfaces::index_of(std::string_view name) const {
  const auto found = by_name_.find(name);
  return found != by_name_.end() ? found->second : 0;
}

std::string Interfaces::name_of(uint32_t index) const {
  const Interface* interface = find(index);
  return interface != nullptr ? printable(interface->names.front()) : std::to_string(index);
}

bool Interfaces::is_up(uint32_t index) const {
  const Interface* interface = find(index);
  return interface != nullptr && interface->is_up;
}

std::vector<const Interface*> Interfaces::holders_of(const Address& address, uint32_t scope, uint32_t vrf) const {
  const bool is_scoped = address.is_v6_link_local();
  vrf = vrf_for(address, vrf);
  const auto end = by_address_.upper_bound({address, vrf, is_scoped ? scope : UINT32_MAX});
  std::vector<const Interface*> holders;
  for (auto entry = by_address_.lower_bound({address, vrf, is_scoped ? scope : 0}); entry != end; ++entry) {
    holders.push_back(find(std::get<2>(*entry)));
  }
  return holders;
}

bool Interfaces::is_own(const Address& address, uint32_t scope, uint32_t vrf) const {
  return std::ranges::any_of(holders_of(address, scope, vrf), [&](const Interface* holder) {
    return std::ranges::any_of(holder->addresses,
                               [&](const InterfaceAddress& own) { return own.address == address && own.is_usable; });
  });
}

bool Interfaces::put(const LinkState& link) {
  Interface& interface = by_index_[link.index];
  LinkState& state = interface;
  if (state == link) {
    return false;
  }
  tell_watchers(interface);  // those of its old names
  for (const std::string& name : state.names) {
    if (index_of(name) == link.index) {
      by_name_.erase(name);
    }
  }
  for (const InterfaceAddress& own : interface.addresses) {
    by_address_.erase(by_address_.find(holding(own.address, state)));
    by_address_.insert(holding(own.address, link));
  }
  state = link;
  for (const std::string& name : state.names) {
    by_name_[name] = link.index;
  }
  tell_watchers(interface);
  return true;
}

bool Interfaces::remove(uint32_t index) {
  const Interface* interface = find(index);
  if (interface == nullptr) {
    return false;
  }
  put(LinkState{index});
  for (const InterfaceAddress& own : interface->addresses) {
    by_address_.erase(holding(own.address, *interface));
  }
  by_index_.erase(index);
  return true;
}

bool Interfaces::put(uint32_t index, const InterfaceAddress& address) {
  const auto entry = by_index_.find(index);
  if (entry == by_index_.end()) {
    return false;
  }
  std::vector<InterfaceAddress>& addresses = entry->second.addresses;
  const auto known = std::ranges::find_if(addresses, [&](const auto& other) { return other.is_same(address); });
  if (known == addresses.end()) {
    addresses.push_back(address);
    by_address_.insert(holding(address.address, entry->second));
  } else if (*known == address) {
    return false;
  } else {
    *known = address;
  }
  tell_watchers(entry->second);
  return true;
}

bool Interfaces::remove(uint32_t index, const InterfaceAddress& address) {
  const auto entry = by_index_.find(index);
  const auto is_meant = [&](const InterfaceAddress& other) { return other.is_same(address); };
  if (entry == by_index_.end() || std::ranges::none_of(entry->second.addresses, is_meant)) {
    return false;
  }
  tell_watchers(entry->second);
  by_address_.erase(by_address_.find(holding(address.address, entry->second)));
  std::erase_if(entry->second.addresses, is_meant);
  return true;
}

void Interfaces::tell_watchers(const Interface& interface) const {
  const auto tell = [this](const Watchers::key_type& key) {
    for (auto [entry, end] = watchers_.equal_range(key); entry != end; ++entry) {
      entry->second();
    }
  };
  for (const std::string& name : interface.names) {
    tell({{}, 0, name});
  }
  for (const InterfaceAddress& own : interface.addresses) {
    tell({own.address, vrf_for(own.address, interface.vrf), {}});
  }
}

}  // namespace peregrine::net
