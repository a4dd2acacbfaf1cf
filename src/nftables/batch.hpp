// One transaction of nftables, as the netlink messages that make it up. The kernel applies all of them or none.
#pragma once

#include <span>

#include "match.hpp"
#include "message.hpp"
#include "peregrine/nftables/filter.hpp"

namespace peregrine::nftables {

// What `nft list` takes a set's keys for (enum datatypes in its datatype.h). The kernel only stores it.
enum class KeyType : uint16_t {
  ipv4_address = 7,
  ipv6_address = 8,
  number = 13,  // a port, which is the one kind that it prints as a plain number
  interface = 20,
  ipv4_pair = 7 << 6 | 7,
  ipv6_pair = 8 << 6 | 8,
};

class Batch {
 public:
  // The kernel's answers have the sequence number of their request. This one is for the transaction as a whole.
  static constexpr uint32_t whole = 0;

  // Unnamed sets are numbered from `last_set`, since the kernel's own search for a free number reads every set's name.
  explicit Batch(uint64_t& last_set);

  // For the messages that follow.
  void set_sequence(uint32_t sequence) { sequence_ = sequence; }
  void add(Message& message);
  net::Bytes finish();

  void add_table();
  void remove_table();  // if there is one
  void add_base_chain(std::string_view name);
  void add_chain(std::string_view name);
  void empty_chain(std::string_view name);
  void remove_chain(std::string_view name);
  void remove_rule(std::string_view chain, uint64_t handle);
  void add_counter(std::string_view name, const Count& start);
  void remove_counter(std::string_view name);

  // From a pair of addresses to the chain to jump to.
  void add_map(std::string_view name, net::IpVersion version);
  void add_jump(std::string_view map, net::Bytes key, std::string_view chain);
  void add_address_set(std::string_view name, net::IpVersion version);
  void add_address(std::string_view set, net::Bytes address);
  // These two are for maps too.
  void remove_set(std::string_view name);
  void remove_element(std::string_view set, net::Bytes key);

  // Each makes a set that lasts as long as the one rule that uses it, and returns its name.
  std::string add_set(KeyType type, std::span<const net::Buffer> keys);
  std::string add_ranges(const Test& test);

 private:
  struct Element {
    net::Buffer key;
    bool ends_range = false;
  };

  void add_named(uint8_t type, uint16_t attribute, std::string_view name);
  std::string add_elements(KeyType type, uint32_t flags, std::span<const Element> elements);

  uint64_t& last_set_;
  uint32_t sequence_ = whole;
  net::Buffer bytes_;
};

net::Buffer in_network_order(uint32_t value, size_t size);
net::Buffer octets_of(const net::Address& address);
// One item of the notes that the kernel keeps for `nft list`.
net::Buffer user_data(uint8_t type, net::Bytes value);
void put_verdict(Message& message, uint16_t type, int code, std::string_view chain);

}  // namespace peregrine::nftables
