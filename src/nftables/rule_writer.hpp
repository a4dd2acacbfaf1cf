// One rule of nftables. Its tests and statements run in the order of the calls, up to the first test that fails.
#pragma once

#include "batch.hpp"

namespace peregrine::nftables {

// The bits of an address that count.
struct AddressBits {
  uint8_t offset = 0;
  uint8_t length = 0;

  net::Buffer mask(net::IpVersion version) const;
  auto operator<=>(const AddressBits&) const = default;
};

class RuleWriter {
 public:
  // At the end of the chain.
  RuleWriter(Batch& batch, std::string_view chain);
  // Before the rule with that handle, or with zero at the end. The kernel answers with the new rule's handle.
  RuleWriter(Batch& batch, std::string_view chain, uint64_t before);

  RuleWriter& test(const Test& test);
  RuleWriter& test(const Tests& tests);
  RuleWriter& arrives_on(const std::set<uint32_t>& interfaces);
  // They must be of one version and length.
  RuleWriter& comes_from(std::span<const net::Prefix> sources);
  RuleWriter& goes_to(net::IpVersion version, AddressBits bits, std::string_view set);
  RuleWriter& is_for_this_host();
  RuleWriter& exceeds_bytes(float per_second);
  RuleWriter& exceeds_packets(float per_second);

  RuleWriter& count(std::string_view counter);
  RuleWriter& set_dscp(net::IpVersion version, uint8_t dscp);
  RuleWriter& set_mark(uint32_t mark);

  // Each ends the rule, and adds it to the batch.
  void verdict(int code, std::string_view comment = {});
  void jump(std::string_view chain);
  void jump_by_addresses(net::IpVersion version, AddressBits destination, AddressBits source, std::string_view map);

 private:
  Message& begin(std::string_view expression);
  void load(const Field& field);
  void load_payload(uint32_t base, uint32_t offset, size_t size, uint32_t into);
  void load_address(net::IpVersion version, bool is_source, AddressBits bits, uint32_t into);
  void load_meta(uint32_t key);
  void change_bits(uint32_t in, net::Bytes kept, net::Bytes flipped);
  void equals(net::Bytes value);
  void compare(uint32_t operation, const Range& range, size_t size);
  void is_in(std::string_view set);
  void exceeds(uint32_t type, double rate, uint64_t seconds, double burst);

  Batch& batch_;
  Message message_;
  bool is_in_expression_ = false;
  size_t gaps_ = 0;
};

}  // namespace peregrine::nftables
