#include "peregrine/wire/attributes.hpp"

#include <algorithm>

#include "peregrine/net/hot_path.hpp"
#include "peregrine/wire/attribute_rules.hpp"

namespace peregrine::wire {

PEREGRINE_HOT_PATH void AttributeList::assign(net::Bytes canonical) {
  attributes_.clear();
  for (net::Reader reader(canonical); !reader.empty();) {
    attributes_.push_back(Attribute::read(reader));
  }
}

void AttributeList::insert(const Attribute& attribute) {
  assert(find(attribute.code) == nullptr);
  if (attributes_.empty() || attributes_.back().code < attribute.code) {
    attributes_.push_back(attribute);
  } else {
    attributes_.insert(std::ranges::lower_bound(attributes_, attribute.code, {}, &Attribute::code), attribute);
  }
}

void AttributeList::set(AttributeCode code, net::Bytes value) {
  if (const auto found = std::ranges::find(attributes_, code, &Attribute::code); found != attributes_.end()) {
    found->value = value;
  } else {
    insert({find_rule(code)->flags, code, value});
  }
}

void AttributeList::erase(AttributeCode code) {
  erase_if([code](const Attribute& attribute) { return attribute.code == code; });
}

void AttributeList::erase(const AttributeCodeSet& codes) {
  erase_if([&codes](const Attribute& attribute) { return codes[static_cast<size_t>(attribute.code)]; });
}

size_t AttributeList::most_encoded_size() const {
  size_t size = 0;
  for (const Attribute& attribute : attributes_) {
    size += 4 + attribute.value.size();
  }
  return size;
}

PEREGRINE_HOT_PATH void AttributeList::write(net::Writer& out) const {
  for (const Attribute& attribute : attributes_) {
    attribute.write(out);
  }
}

PEREGRINE_HOT_PATH std::optional<NextHop> NextHop::decode(net::Bytes value) {
  net::Reader reader(value);
  switch (value.size()) {
    case 4:
      return NextHop{net::Address::read(reader, net::IpVersion::v4), std::nullopt};
    case 16:
      return NextHop{net::Address::read(reader, net::IpVersion::v6), std::nullopt};
    case 32:
      return NextHop{net::Address::read(reader, net::IpVersion::v6), net::Address::read(reader, net::IpVersion::v6)};
    default:
      return std::nullopt;
  }
}

void NextHop::write(net::Writer& out) const {
  address.write(out);
  if (link_local) {
    link_local->write(out);
  }
}

void supply_next_hop(AttributeList& attributes, net::IpVersion version) {
  static constexpr std::array<uint8_t, 16> zeros{};
  if (attributes.find(AttributeCode::next_hop) == nullptr) {
    attributes.set(AttributeCode::next_hop, net::Bytes(zeros).first(address_size(version)));
  }
}

}  // namespace peregrine::wire
