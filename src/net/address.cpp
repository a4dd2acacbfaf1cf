#include "peregrine/net/address.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <optional>

#include <fmt/core.h>

#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

int socket_family(IpVersion version) {
  return version == IpVersion::v4 ? AF_INET : AF_INET6;
}

std::optional<Address> try_address(std::string_view text) {
  const IpVersion version = text.find(':') == std::string_view::npos ? IpVersion::v4 : IpVersion::v6;
  std::array<uint8_t, 16> octets{};
  if (text.find('\0') != std::string_view::npos ||
      inet_pton(socket_family(version), std::string(text).c_str(), octets.data()) != 1) {
    return std::nullopt;
  }
  Reader reader(octets);
  return Address::read(reader, version);
}

void refuse_leading_zeros(std::string_view text) {
  const auto octets = split(text, ".");
  const auto padded = [](std::string_view octet) { return octet.size() > 1 && octet[0] == '0'; };
  const bool is_numeric = text.find_first_not_of("0123456789.") == std::string_view::npos;
  if (is_numeric && octets.size() == 4 && std::ranges::any_of(octets, padded)) {
    throw InvalidValue(
        fmt::format("'{}' has a leading zero, which some programs read as octal; leave it out", printable(text)));
  }
}

}  // namespace

Address Address::parse(std::string_view text) {
  text = trim(text);
  if (const auto address = try_address(text)) {
    return *address;
  }
  refuse_leading_zeros(text);
  if (try_address(text.substr(0, text.find('/')))) {
    throw InvalidValue(text, "an IP address alone; leave out the length");
  }
  if (const auto host = try_address(text.substr(0, text.rfind(':'))); host && host->is_v4()) {
    throw InvalidValue(text, "an IP address alone; leave out the port, or give it as 'port' where there is such a key");
  }
  throw InvalidValue(text, "an IP address, such as 192.0.2.1 or 2001:db8::1");
}

std::string Address::to_string() const {
  if (is_v4()) {
    const uint32_t bits = v4_bits();
    return fmt::format("{}.{}.{}.{}", bits >> 24, bits >> 16 & 0xff, bits >> 8 & 0xff, bits & 0xff);
  }
  Writer octets;
  write(octets);
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(AF_INET6, octets.view().data(), text.data(), text.size());
}

Prefix Prefix::parse(std::string_view text) {
  text = trim(text);
  const size_t slash = text.find('/');
  const std::string_view address_text = trim(text.substr(0, slash));
  const auto address = try_address(address_text);
  if (address && slash == std::string_view::npos) {
    throw InvalidValue(text, "a prefix; that one address is " + of(*address).to_string());
  }
  if (!address) {
    refuse_leading_zeros(address_text);
    throw InvalidValue(text, "a prefix, such as 203.0.113.0/24 or 2001:db8::/32");
  }
  uint64_t length = 0;
  try {
    length = parse_number(text.substr(slash + 1), 0, address_bits(address->version));
  } catch (const InvalidValue& error) {
    throw InvalidValue(fmt::format("'{}' has a bad length: {}", printable(text), error.what()));
  }
  const Prefix prefix(*address, static_cast<unsigned>(length));
  if (prefix.address() != *address) {
    throw InvalidValue(fmt::format("'{}' has host bits set; did you mean {}?", printable(text), prefix.to_string()));
  }
  return prefix;
}

std::string Prefix::to_string() const {
  return fmt::format("{}/{}", address().to_string(), length());
}

Endpoint Endpoint::parse(std::string_view text, uint16_t default_port) {
  text = trim(text);
  const auto unbracketed = [](std::string_view host) {
    return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
  };
  if (const auto bare = try_address(unbracketed(text))) {
    return {*bare, default_port};
  }
  const size_t colon = text.rfind(':');
  const auto address = try_address(unbracketed(text.substr(0, colon)));
  if (!address || colon == std::string_view::npos || address->is_v4() == text.starts_with('[')) {
    throw InvalidValue(text, "an address and port, such as 192.0.2.1:179 or [2001:db8::1]:179");
  }
  return {*address, static_cast<uint16_t>(parse_number(text.substr(colon + 1), 1, UINT16_MAX))};
}

std::string Endpoint::to_string() const {
  return address.is_v4() ? fmt::format("{}:{}", address.to_string(), port)
                         : fmt::format("[{}]:{}", address.to_string(), port);
}

}  // namespace peregrine::net
