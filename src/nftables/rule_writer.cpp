#include "rule_writer.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <cmath>

#include "netfilter.hpp"

namespace peregrine::nftables {
namespace {

// The kernel takes 128 expressions or 4 KiB for a rule, and `nft -f` loads a field anew for each gap. Ranges beyond
// that become a set. It is the last resort, since the kernel finds a set by a search through all of the table's.
constexpr size_t most_gaps_in_line = 40;
constexpr size_t longest_comment = 127;
constexpr double usual_mtu = 1500;

}  // namespace

net::Buffer AddressBits::mask(net::IpVersion version) const {
  net::Buffer octets(address_size(version));
  for (unsigned bit = offset; bit < length; ++bit) {
    octets[bit / 8] |= static_cast<uint8_t>(0x80 >> (bit % 8));
  }
  return octets;
}

RuleWriter::RuleWriter(Batch& batch, std::string_view chain)
    : batch_(batch), message_(Message::about_table(NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND)) {
  message_.text(NFTA_RULE_CHAIN, chain).open(NFTA_RULE_EXPRESSIONS);
}

RuleWriter::RuleWriter(Batch& batch, std::string_view chain, uint64_t before)
    : batch_(batch),
      message_(Message::about_table(NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_ECHO | (before == 0 ? NLM_F_APPEND : 0))) {
  if (before != 0) {
    message_.u64(NFTA_RULE_POSITION, before);
  }
  message_.text(NFTA_RULE_CHAIN, chain).open(NFTA_RULE_EXPRESSIONS);
}

// It ends the expression before.
Message& RuleWriter::begin(std::string_view expression) {
  if (std::exchange(is_in_expression_, true)) {
    message_.close().close();
  }
  return message_.open(NFTA_LIST_ELEM).text(NFTA_EXPR_NAME, expression).open(NFTA_EXPR_DATA);
}

void RuleWriter::load_payload(uint32_t base, uint32_t offset, size_t size, uint32_t into) {
  begin("payload").u32(NFTA_PAYLOAD_DREG, into).u32(NFTA_PAYLOAD_BASE, base).u32(NFTA_PAYLOAD_OFFSET, offset);
  message_.u32(NFTA_PAYLOAD_LEN, static_cast<uint32_t>(size));
}

void RuleWriter::load_address(net::IpVersion version, bool is_source, AddressBits bits, uint32_t into) {
  const size_t size = address_size(version);
  const size_t source_offset = version == net::IpVersion::v4 ? 12 : 8;
  load_payload(NFT_PAYLOAD_NETWORK_HEADER, static_cast<uint32_t>(source_offset + (is_source ? 0 : size)), size, into);
  if (bits.offset > 0 || bits.length < address_bits(version)) {
    change_bits(into, bits.mask(version), net::Buffer(size));
  }
}

void RuleWriter::load_meta(uint32_t key) {
  begin("meta").u32(NFTA_META_DREG, NFT_REG_1).u32(NFTA_META_KEY, key);
}

void RuleWriter::load(const Field& field) {
  switch (field.base) {
    case Field::Base::network:
      load_payload(NFT_PAYLOAD_NETWORK_HEADER, field.offset, field.size, NFT_REG_1);
      break;
    case Field::Base::transport:
      load_payload(NFT_PAYLOAD_TRANSPORT_HEADER, field.offset, field.size, NFT_REG_1);
      break;
    case Field::Base::fragment_header:
    case Field::Base::has_fragment_header:
      begin("exthdr").u32(NFTA_EXTHDR_DREG, NFT_REG_1).put(NFTA_EXTHDR_TYPE, in_memory(uint8_t{IPPROTO_FRAGMENT}));
      message_.u32(NFTA_EXTHDR_OFFSET, field.offset).u32(NFTA_EXTHDR_LEN, field.size);
      message_.u32(NFTA_EXTHDR_FLAGS, field.base == Field::Base::has_fragment_header ? NFT_EXTHDR_F_PRESENT : 0);
      break;
    case Field::Base::protocol:
      load_meta(NFT_META_L4PROTO);
      break;
    case Field::Base::ip_version:
      load_meta(NFT_META_NFPROTO);
      break;
  }
  if (field.mask) {
    change_bits(NFT_REG_1, in_network_order(*field.mask, field.size), net::Buffer(field.size));
  }
}

void RuleWriter::change_bits(uint32_t in, net::Bytes kept, net::Bytes flipped) {
  begin("bitwise").u32(NFTA_BITWISE_SREG, in).u32(NFTA_BITWISE_DREG, in);
  message_.u32(NFTA_BITWISE_LEN, static_cast<uint32_t>(kept.size()));
  message_.open(NFTA_BITWISE_MASK).put(NFTA_DATA_VALUE, kept).close();
  message_.open(NFTA_BITWISE_XOR).put(NFTA_DATA_VALUE, flipped).close();
}

void RuleWriter::equals(net::Bytes value) {
  begin("cmp").u32(NFTA_CMP_SREG, NFT_REG_1).u32(NFTA_CMP_OP, NFT_CMP_EQ);
  message_.open(NFTA_CMP_DATA).put(NFTA_DATA_VALUE, value).close();
}

void RuleWriter::compare(uint32_t operation, const Range& range, size_t size) {
  begin("range").u32(NFTA_RANGE_SREG, NFT_REG_1).u32(NFTA_RANGE_OP, operation);
  message_.open(NFTA_RANGE_FROM_DATA).put(NFTA_DATA_VALUE, in_network_order(range.first, size)).close();
  message_.open(NFTA_RANGE_TO_DATA).put(NFTA_DATA_VALUE, in_network_order(range.last, size)).close();
}

void RuleWriter::is_in(std::string_view set) {
  begin("lookup").u32(NFTA_LOOKUP_SREG, NFT_REG_1).text(NFTA_LOOKUP_SET, set);
}

// A rule has no "or", so a few ranges are written as their whole span, less the gaps.
RuleWriter& RuleWriter::test(const Test& test) {
  load(test.field);
  const Ranges& ranges = test.ranges;
  const Range span{ranges.front().first, ranges.back().last};
  const size_t gaps = (ranges.size() - 1) * (test.field.mask ? 2 : 1);
  // Release 1.1 of `nft list` garbles a test of equality with scattered bits of the transport header.
  const bool may_be_equality = !test.field.mask || test.field.base != Field::Base::transport;
  if (gaps_ + gaps > most_gaps_in_line) {
    is_in(batch_.add_ranges(test));
  } else if (span.first == span.last && may_be_equality) {
    equals(in_network_order(span.first, test.field.size));
  } else {
    gaps_ += gaps;
    compare(NFT_RANGE_EQ, span, test.field.size);
    for (size_t index = 1; index < ranges.size(); ++index) {
      compare(NFT_RANGE_NEQ, {ranges[index - 1].last + 1, ranges[index].first - 1}, test.field.size);
    }
  }
  return *this;
}

RuleWriter& RuleWriter::test(const Tests& tests) {
  for (const Test& each : tests) {
    test(each);
  }
  return *this;
}

RuleWriter& RuleWriter::arrives_on(const std::set<uint32_t>& interfaces) {
  std::vector<net::Buffer> keys;
  keys.reserve(interfaces.size());
  for (const uint32_t index : interfaces) {
    keys.push_back(net::copy_of(in_memory(index)));
  }
  load_meta(NFT_META_IIF);
  is_in(batch_.add_set(KeyType::interface, keys));
  return *this;
}

RuleWriter& RuleWriter::comes_from(std::span<const net::Prefix> sources) {
  const net::IpVersion version = sources.front().version();
  std::vector<net::Buffer> keys;
  for (const net::Prefix& source : sources) {
    keys.push_back(octets_of(source.address()));
  }
  test(is_version(version));
  load_address(version, true, {0, static_cast<uint8_t>(sources.front().length())}, NFT_REG_1);
  is_in(batch_.add_set(version == net::IpVersion::v4 ? KeyType::ipv4_address : KeyType::ipv6_address, keys));
  return *this;
}

RuleWriter& RuleWriter::goes_to(net::IpVersion version, AddressBits bits, std::string_view set) {
  test(is_version(version));
  load_address(version, false, bits, NFT_REG_1);
  is_in(set);
  return *this;
}

RuleWriter& RuleWriter::is_for_this_host() {
  begin("fib").u32(NFTA_FIB_DREG, NFT_REG_1).u32(NFTA_FIB_RESULT, NFT_FIB_RESULT_ADDRTYPE);
  message_.u32(NFTA_FIB_FLAGS, NFTA_FIB_F_DADDR);
  equals(in_memory(uint32_t{RTN_LOCAL}));
  return *this;
}

void RuleWriter::exceeds(uint32_t type, double rate, uint64_t seconds, double burst) {
  begin("limit").u32(NFTA_LIMIT_TYPE, type).u32(NFTA_LIMIT_FLAGS, NFT_LIMIT_F_INV).u64(NFTA_LIMIT_UNIT, seconds);
  message_.u64(NFTA_LIMIT_RATE, static_cast<uint64_t>(std::clamp(std::round(rate), 1.0, 1e18)));
  message_.u32(NFTA_LIMIT_BURST, static_cast<uint32_t>(std::clamp(burst, 0.0, double{UINT32_MAX})));
}

// The bucket holds a second's worth and the burst. A packet that is larger than the bucket would never pass.
RuleWriter& RuleWriter::exceeds_bytes(float per_second) {
  exceeds(NFT_LIMIT_PKT_BYTES, per_second, 1, usual_mtu - std::round(per_second));
  return *this;
}

// Here the burst is the whole bucket. The kernel takes only whole numbers, so a fraction is given by the hour.
RuleWriter& RuleWriter::exceeds_packets(float per_second) {
  const uint32_t seconds = per_second == std::floor(per_second) ? 1 : 3600;
  exceeds(NFT_LIMIT_PKTS, double{per_second} * seconds, seconds, std::ceil(per_second));
  return *this;
}

RuleWriter& RuleWriter::count(std::string_view counter) {
  begin("objref").u32(NFTA_OBJREF_IMM_TYPE, NFT_OBJECT_COUNTER).text(NFTA_OBJREF_IMM_NAME, counter);
  return *this;
}

// A checksum is mended in whole words.
RuleWriter& RuleWriter::set_dscp(net::IpVersion version, uint8_t dscp) {
  const bool is_v4 = version == net::IpVersion::v4;
  const unsigned shift = is_v4 ? 2 : 6;
  test(is_version(version));
  load_payload(NFT_PAYLOAD_NETWORK_HEADER, 0, 2, NFT_REG_1);
  change_bits(NFT_REG_1, in_network_order(~(63U << shift), 2), in_network_order(uint32_t{dscp} << shift, 2));
  begin("payload").u32(NFTA_PAYLOAD_SREG, NFT_REG_1).u32(NFTA_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER);
  message_.u32(NFTA_PAYLOAD_OFFSET, 0).u32(NFTA_PAYLOAD_LEN, 2);
  if (is_v4) {
    message_.u32(NFTA_PAYLOAD_CSUM_TYPE, NFT_PAYLOAD_CSUM_INET).u32(NFTA_PAYLOAD_CSUM_OFFSET, 10);
  }
  return *this;
}

RuleWriter& RuleWriter::set_mark(uint32_t mark) {
  begin("immediate").u32(NFTA_IMMEDIATE_DREG, NFT_REG_1);
  message_.open(NFTA_IMMEDIATE_DATA).put(NFTA_DATA_VALUE, in_memory(mark)).close();
  begin("meta").u32(NFTA_META_SREG, NFT_REG_1).u32(NFTA_META_KEY, NFT_META_MARK);
  return *this;
}

void RuleWriter::verdict(int code, std::string_view comment) {
  put_verdict(begin("immediate").u32(NFTA_IMMEDIATE_DREG, NFT_REG_VERDICT), NFTA_IMMEDIATE_DATA, code, {});
  message_.close().close().close();
  if (!comment.empty()) {
    message_.put(NFTA_RULE_USERDATA,
                 user_data(0, net::bytes_of(std::string(comment.substr(0, longest_comment)) + '\0')));
  }
  batch_.add(message_);
}

void RuleWriter::jump(std::string_view chain) {
  put_verdict(begin("immediate").u32(NFTA_IMMEDIATE_DREG, NFT_REG_VERDICT), NFTA_IMMEDIATE_DATA, NFT_JUMP, chain);
  batch_.add(message_);
}

void RuleWriter::jump_by_addresses(net::IpVersion version, AddressBits destination, AddressBits source,
                                   std::string_view map) {
  test(is_version(version));
  load_address(version, false, destination, NFT_REG_1);
  load_address(version, true, source, version == net::IpVersion::v4 ? NFT_REG32_01 : NFT_REG_2);
  is_in(map);
  batch_.add(message_.u32(NFTA_LOOKUP_DREG, NFT_REG_VERDICT));
}

}  // namespace peregrine::nftables
