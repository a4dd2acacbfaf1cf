// The attributes that an operator can give a route, in the configuration and in commands alike.
#pragma once

#include <map>
#include <span>
#include <string_view>

#include "peregrine/net/address.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::wire {

struct AttributeField {
  std::string_view name;
  AttributeCode code;
  bool is_list;  // of words, between spaces or commas
  std::string_view help;
  void (*parse)(std::string_view text, net::Writer& value);  // throws InvalidValue
  std::string (*format)(net::Bytes value);                   // equal for values that mean the same
};

std::span<const AttributeField> attribute_fields();

// Its functions throw InvalidValue.
class AttributeBuilder {
 public:
  void set(const AttributeField& field, std::string_view text);
  void add_extended_communities(net::Bytes communities);
  bool has(AttributeCode code) const { return values_.contains(code); }

  // The canonical form. Unless they were set, ORIGIN is IGP and the path is empty. It must fit an UPDATE with the
  // route's key, if that is more than a prefix.
  net::Buffer build(const net::Prefix& prefix, bool may_be_group = false, size_t key_size = 0) const;

 private:
  std::map<AttributeCode, net::Buffer> values_{{AttributeCode::origin, {0}}, {AttributeCode::as_path, {}}};
};

}  // namespace peregrine::wire
