#include "support/messages.hpp"

#include <string>

namespace peregrine::test {

Buffer bytes(std::string_view digits) {
  std::string packed(digits);
  std::erase(packed, ' ');
  Buffer result;
  for (size_t i = 0; i < packed.size(); i += 2) {
    result.push_back(static_cast<uint8_t>(std::stoul(packed.substr(i, 2), nullptr, 16)));
  }
  return result;
}

Buffer join(std::initializer_list<Buffer> pieces) {
  Buffer result;
  for (const Buffer& piece : pieces) {
    result.insert(result.end(), piece.begin(), piece.end());
  }
  return result;
}

Buffer big_endian(uint64_t value, size_t width) {
  Buffer result(width);
  for (size_t i = width; i > 0; --i) {
    result[i - 1] = static_cast<uint8_t>(value);
    value >>= 8;
  }
  return result;
}

Buffer four_octets_each(const std::vector<uint32_t>& values) {
  Buffer result;
  for (const uint32_t value : values) {
    result = join({result, big_endian(value, 4)});
  }
  return result;
}

Buffer counted(const Buffer& value) {
  return join({big_endian(value.size(), 2), value});
}

net::Address address(std::string_view text) {
  return net::Address::parse(text);
}

net::Prefix prefix(std::string_view text) {
  return net::Prefix::parse(text);
}

Buffer octets(const net::Address& address) {
  Buffer result = join({big_endian(address.high, 8), big_endian(address.low, 8)});
  result.resize(address_size(address.version));
  return result;
}

Buffer nlri(std::string_view prefix_text) {
  const net::Prefix parsed = prefix(prefix_text);
  Buffer result = join({big_endian(parsed.length(), 1), octets(parsed.address())});
  result.resize(1 + ((parsed.length() + 7) / 8));
  return result;
}

Buffer attribute(uint8_t flags, uint8_t code, const Buffer& value) {
  const uint8_t all_flags = value.size() > 255 ? flags | 0x10 : flags;
  return join({{all_flags, code}, big_endian(value.size(), (all_flags & 0x10) != 0 ? 2 : 1), value});
}

Buffer origin(uint8_t value) {
  return attribute(0x40, 1, {value});
}

Buffer sequence(const std::vector<uint32_t>& asns, size_t asn_size) {
  Buffer value;
  for (size_t i = 0; i < asns.size(); ++i) {
    const Buffer header =
        i % 255 == 0 ? Buffer{2, static_cast<uint8_t>(std::min<size_t>(255, asns.size() - i))} : Buffer();
    value = join({value, header, big_endian(asns[i], asn_size)});
  }
  return value;
}

Buffer as_path(const std::vector<uint32_t>& asns, size_t asn_size) {
  return attribute(0x40, 2, sequence(asns, asn_size));
}

Buffer next_hop(std::string_view text) {
  return attribute(0x40, 3, octets(address(text)));
}

Buffer med(uint32_t value) {
  return attribute(0x80, 4, big_endian(value, 4));
}

Buffer local_pref(uint32_t value) {
  return attribute(0x40, 5, big_endian(value, 4));
}

Buffer communities(const std::vector<uint32_t>& values) {
  return attribute(0xc0, 8, four_octets_each(values));
}

Buffer mp_reach(const Buffer& next_hops, const Buffer& prefixes) {
  return attribute(0x80, 14, join({bytes("0002 01"), big_endian(next_hops.size(), 1), next_hops, {0}, prefixes}));
}

Buffer update_body(const Buffer& withdrawn, const Buffer& attributes, const Buffer& announced) {
  return join({counted(withdrawn), counted(attributes), announced});
}

Buffer message(uint8_t type, const Buffer& body) {
  return join({Buffer(16, 0xff), big_endian(19 + body.size(), 2), {type}, body});
}

Buffer record(uint16_t type, uint16_t subtype, const Buffer& body) {
  return join({Buffer(4), big_endian(type, 2), big_endian(subtype, 2), big_endian(body.size(), 4), body});
}

Buffer pdu(uint8_t type, uint16_t field, std::string_view body, uint8_t version) {
  return join({{version, type}, big_endian(field, 2), big_endian(8 + bytes(body).size(), 4), bytes(body)});
}

}  // namespace peregrine::test
