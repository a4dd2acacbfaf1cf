// IP addresses, prefixes and endpoints as small ordered values. The parse functions throw InvalidValue.
#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>

#include "peregrine/net/bytes.hpp"

namespace peregrine::net {

enum class IpVersion : uint8_t { v4, v6 };

constexpr unsigned address_bits(IpVersion version) {
  return version == IpVersion::v4 ? 32 : 128;
}

constexpr size_t address_size(IpVersion version) {
  return address_bits(version) / 8;
}

// The bits are aligned left, so that masking and ordering are the same for both versions.
struct Address {
  IpVersion version = IpVersion::v4;
  uint64_t high = 0;
  uint64_t low = 0;

  static constexpr Address v4(uint32_t bits) { return {IpVersion::v4, uint64_t{bits} << 32, 0}; }
  static Address parse(std::string_view text);

  static Address read(Reader& reader, IpVersion version) {
    return version == IpVersion::v4 ? v4(reader.u32()) : Address{version, reader.u64(), reader.u64()};
  }

  void write(Writer& writer) const {
    if (is_v4()) {
      writer.u32(v4_bits());
    } else {
      writer.u64(high);
      writer.u64(low);
    }
  }

  bool is_v4() const { return version == IpVersion::v4; }
  uint32_t v4_bits() const { return static_cast<uint32_t>(high >> 32); }
  bool is_unspecified() const { return high == 0 && low == 0; }
  bool is_multicast() const { return is_v4() ? high >> 60 == 0xe : high >> 56 == 0xff; }
  bool is_v6_link_local() const { return !is_v4() && high >> 54 == 0xfe80 >> 6; }

  // RFC 4291 2.5.5.2.
  Address mapped_to_v6() const { return {IpVersion::v6, 0, uint64_t{0xffff} << 32 | v4_bits()}; }
  // The IPv4 address that it stands for, or else itself.
  Address unmapped() const {
    return !is_v4() && high == 0 && low >> 32 == 0xffff ? v4(static_cast<uint32_t>(low)) : *this;
  }

  // Whether an interface could have this address.
  bool is_host() const {
    const bool reserved = is_v4() && (high >> 56 == 0 || v4_bits() == UINT32_MAX);
    return !is_unspecified() && !is_multicast() && !reserved;
  }

  std::string to_string() const;
  auto operator<=>(const Address&) const = default;
};

// Its host bits are always zero. Prefixes sort by address, and a covering prefix before its more-specifics.
class Prefix {
 public:
  Prefix() = default;

  Prefix(const Address& address, unsigned length)
      : high_(address.high & leading_ones(length)),
        low_(length > 64 ? address.low & leading_ones(length - 64) : 0),
        shape_(static_cast<uint64_t>(address.version) << 8 | length) {
    assert(length <= address_bits(address.version));
  }

  static Prefix parse(std::string_view text);
  static Prefix parse_or_host(std::string_view text) {
    return text.find('/') != std::string_view::npos ? parse(text) : of(Address::parse(text));
  }
  static Prefix of(const Address& host) { return {host, address_bits(host.version)}; }
  bool is_one_host() const { return length() == address_bits(version()); }

  Address address() const { return {version(), high_, low_}; }
  IpVersion version() const { return static_cast<IpVersion>(shape_ >> 8); }
  unsigned length() const { return shape_ & 0xff; }
  bool is_multicast() const { return address().is_multicast() && length() >= 4; }

  bool contains(const Address& host) const { return host.version == version() && Prefix(host, length()) == *this; }
  bool contains(const Prefix& other) const { return other.length() >= length() && contains(other.address()); }

  std::string to_string() const;
  bool operator==(const Prefix&) const = default;

  std::strong_ordering operator<=>(const Prefix& other) const {
    const auto by_address = address() <=> other.address();
    return std::is_eq(by_address) ? length() <=> other.length() : by_address;
  }

 private:
  static constexpr uint64_t leading_ones(unsigned count) { return count >= 64 ? UINT64_MAX : ~(UINT64_MAX >> count); }

  // Whole words only. Bytes that are stored one by one and then copied as a block stall the processor.
  uint64_t high_ = 0;
  uint64_t low_ = 0;
  uint64_t shape_ = 0;  // the version and the length
};

struct Endpoint {
  Address address;
  uint16_t port = 0;
  uint32_t scope = 0;  // the interface of a link-local address

  // "192.0.2.1:179" or "[2001:db8::1]:179"; a bare address gets the default port.
  static Endpoint parse(std::string_view text, uint16_t default_port);

  // Whether only one of the two can be listened on.
  bool overlaps(const Endpoint& other) const {
    return port == other.port && address.version == other.address.version &&
           (address == other.address || address.is_unspecified() || other.address.is_unspecified());
  }
  std::string to_string() const;
  auto operator<=>(const Endpoint&) const = default;
};

}  // namespace peregrine::net
