// Builds the bytes of BGP, MRT and RTR for tests, without the encoders under test.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string_view>
#include <vector>

#include "peregrine/net/address.hpp"
#include "peregrine/net/bytes.hpp"

namespace peregrine::test {

using net::Buffer;

// Hexadecimal digits, with any spaces.
Buffer bytes(std::string_view digits);
Buffer join(std::initializer_list<Buffer> pieces);
Buffer big_endian(uint64_t value, size_t width);
Buffer four_octets_each(const std::vector<uint32_t>& values);
// Behind its length in two octets.
Buffer counted(const Buffer& value);

net::Address address(std::string_view text);
net::Prefix prefix(std::string_view text);
Buffer octets(const net::Address& address);
Buffer nlri(std::string_view prefix_text);

Buffer attribute(uint8_t flags, uint8_t code, const Buffer& value);
Buffer origin(uint8_t value = 0);
Buffer sequence(const std::vector<uint32_t>& asns, size_t asn_size = 4);
Buffer as_path(const std::vector<uint32_t>& asns, size_t asn_size = 4);
Buffer next_hop(std::string_view text);
Buffer med(uint32_t value);
Buffer local_pref(uint32_t value);
Buffer communities(const std::vector<uint32_t>& values);
Buffer mp_reach(const Buffer& next_hops, const Buffer& prefixes);

Buffer update_body(const Buffer& withdrawn, const Buffer& attributes, const Buffer& announced);
Buffer message(uint8_t type, const Buffer& body);

// RFC 6396 2, with a timestamp of zero.
Buffer record(uint16_t type, uint16_t subtype, const Buffer& body);
// RFC 8210 5. The body is in hexadecimal.
Buffer pdu(uint8_t type, uint16_t field, std::string_view body = "", uint8_t version = 2);

}  // namespace peregrine::test
