// A canonical set under change. Unlike a bare list, it owns the values that it is given.
#pragma once

#include <deque>

#include "peregrine/net/text.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::wire {

class AttributeEditor {
 public:
  // `canonical` must outlive the editing.
  void assign(net::Bytes canonical) {
    list_.assign(canonical);
    values_used_ = 0;
  }

  AttributeList& list() { return list_; }
  net::Bytes value(AttributeCode code) const { return list_.value(code); }
  bool has(AttributeCode code) const { return list_.find(code) != nullptr; }

  // Empty, and ours until the next assign().
  net::Writer& new_value() {
    if (values_used_ == values_.size()) {
      values_.emplace_back();
    }
    values_[values_used_].clear();
    return values_[values_used_++];
  }

  // `write` may read the old value. A list of communities that ends up empty is removed.
  template <typename Write>
  void replace(AttributeCode code, Write write) {
    net::Writer& value = new_value();
    write(value);
    if (value.empty() && code != AttributeCode::as_path) {
      list_.erase(code);
    } else {
      list_.set(code, value.view());
    }
  }

  void set_number(AttributeCode code, uint32_t number);
  void prepend(net::Asn asn);
  void prepend_member(net::Asn member_asn);

  // Each takes whole communities, and adds those that are not there yet.
  void add_communities(AttributeCode code, net::Bytes communities, size_t size);
  void add_community(uint32_t community);

  void remove_extended_communities(bool (*is_unwanted)(uint64_t));

  // False, with nothing written, if the set has become too large to store.
  bool write(net::Writer& out) const;

 private:
  AttributeList list_;
  std::deque<net::Writer> values_;
  size_t values_used_ = 0;
};

}  // namespace peregrine::wire
