#include "peregrine/wire/update_encoder.hpp"

#include <algorithm>

#include "peregrine/net/hot_path.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::wire {
namespace {

// Where the length fields are, counted from the start of a message whose other kind of routes is empty.
constexpr size_t withdrawn_length_offset = header_size;
constexpr size_t attributes_length_offset = header_size + 2;
constexpr size_t multiprotocol_length_offset = header_size + 6;

}  // namespace

void UpdateEncoder::begin_announcements(AttributeList& attributes) {
  assert(!open_message_);
  withdrawing_ = false;
  before_prefixes_.clear();
  after_prefixes_.clear();
  too_large_ = attributes.most_encoded_size() > max_canonical_size;
  if (too_large_) {
    return;
  }
  if (!four_octet_as_) {
    translator_.narrow(attributes);
  }
  const net::Bytes next_hop = attributes.value(AttributeCode::next_hop);
  is_classic_ = family_ == net::Family::ipv4_unicast && next_hop.size() <= 4;  // RFC 8950 3
  if (is_classic_) {
    before_prefixes_.u32(0);
    attributes.write(before_prefixes_);
    return;
  }

  begin_multiprotocol(AttributeCode::mp_reach_nlri);
  next_hop_.clear();
  next_hop_codec_->write(next_hop_, next_hop);
  before_prefixes_.u8(next_hop_.size());
  before_prefixes_.bytes(next_hop_.view());
  before_prefixes_.u8(0);
  attributes.erase(AttributeCode::next_hop);
  if (is_evpn_) {
    evpn_fields_.clear();
    evpn_fields_.bytes(attributes.value(evpn_fields));
    attributes.erase(evpn_fields);
  }
  attributes.write(after_prefixes_);
}

void UpdateEncoder::begin_announcements(net::Bytes canonical) {
  if (four_octet_as_ && family_ == net::Family::ipv4_unicast &&
      attribute_value(canonical, AttributeCode::next_hop).size() == address_size(net::IpVersion::v4)) {
    // The canonical form is then the wire form.
    withdrawing_ = too_large_ = false;
    is_classic_ = true;
    before_prefixes_.clear();
    after_prefixes_.clear();
    before_prefixes_.u32(0);
    before_prefixes_.bytes(canonical);
    return;
  }
  list_.assign(canonical);
  begin_announcements(list_);
  too_large_ |= canonical.empty();
}

void UpdateEncoder::begin_withdrawals() {
  assert(!open_message_);
  withdrawing_ = true;
  evpn_fields_.clear();
  too_large_ = false;
  before_prefixes_.clear();
  after_prefixes_.clear();
  is_classic_ = family_ == net::Family::ipv4_unicast;
  if (is_classic_) {
    before_prefixes_.u16(0);
    after_prefixes_.u16(0);
  } else {
    begin_multiprotocol(AttributeCode::mp_unreach_nlri);
  }
}

// RFC 7606 5.1: it is the first attribute.
void UpdateEncoder::begin_multiprotocol(AttributeCode code) {
  before_prefixes_.u32(0);
  before_prefixes_.u8(flag::optional | flag::extended_length);
  before_prefixes_.u8(static_cast<uint8_t>(code));
  before_prefixes_.u16(0);
  write_family(before_prefixes_, family_);
}

size_t UpdateEncoder::size_with_only(size_t nlri_size) const {
  return header_size + before_prefixes_.size() + with_path_id(nlri_size) + after_prefixes_.size();
}

bool UpdateEncoder::fits(size_t nlri_size) const {
  return !too_large_ &&
         size_with_only(nlri_size) <= (framing_.extended_messages ? max_extended_message_size : max_message_size);
}

PEREGRINE_HOT_PATH void UpdateEncoder::add(net::Writer& out, const net::Prefix& prefix, uint32_t path_id) {
  begin_nlri(out, encoded_size(prefix), path_id);
  write_prefix(out, prefix);
}

void UpdateEncoder::add(net::Writer& out, const LabeledKey& route, uint32_t path_id) {
  assert(route.labels.empty() == withdrawing_);
  begin_nlri(out, route.encoded_size(), path_id);
  route.write(out);
}

void UpdateEncoder::add(net::Writer& out, net::Bytes key, uint32_t path_id) {
  if (has_labels_) {
    add(out, LabeledKey{key, {}}, path_id);
  } else if (is_evpn_) {
    begin_nlri(out, net::evpn_nlri_size(key, evpn_fields_.view()), path_id);
    net::write_evpn_nlri(out, key, evpn_fields_.view());
  } else {
    begin_nlri(out, key.size(), path_id);
    out.bytes(key);
  }
}

void UpdateEncoder::begin_nlri(net::Writer& out, size_t nlri_size, uint32_t path_id) {
  assert(fits(nlri_size));
  if (out.size() + nlri_size > end_of_room_) {
    make_room(out, nlri_size);
  }
  if (framing_.path_ids) {
    out.u32(path_id);
  }
}

// Makes sure of a message with room for it.
void UpdateEncoder::make_room(net::Writer& out, size_t nlri_size) {
  // FRR has long applied the limit for one FlowSpec rule to all those of a message, so an extended one has just one.
  const bool is_extended = size_with_only(nlri_size) > max_message_size && !traits(family_).is_flowspec;
  const size_t limit = is_extended ? max_extended_message_size : max_message_size;
  if (open_message_ && out.size() - *open_message_ + with_path_id(nlri_size) + after_prefixes_.size() > limit) {
    finish(out);
  }
  if (!open_message_) {
    open_message_ = begin_message(out, MessageType::update);
    out.bytes(before_prefixes_.view());
    end_of_room_ = *open_message_ + max_message_size - std::min(with_path_id(after_prefixes_.size()), max_message_size);
  }
}

void UpdateEncoder::finish(net::Writer& out) {
  if (!open_message_) {
    return;
  }
  const size_t start = *open_message_;
  open_message_.reset();
  end_of_room_ = 0;
  const auto count_up_to_here = [&](size_t offset) { out.patch_u16(start + offset, out.size() - start - offset - 2); };
  if (!is_classic_) {
    count_up_to_here(multiprotocol_length_offset);
    out.bytes(after_prefixes_.view());
    count_up_to_here(attributes_length_offset);
  } else if (withdrawing_) {
    count_up_to_here(withdrawn_length_offset);
    out.bytes(after_prefixes_.view());
  } else {
    out.patch_u16(start + attributes_length_offset, before_prefixes_.size() - 4);
  }
  finish_message(out, start);
}

net::Bytes locate_attribute(net::Bytes message, AttributeCode code) {
  net::Reader body(message.subspan(attributes_length_offset));
  for (net::Reader reader(body.take(body.u16())); !reader.empty();) {
    const Attribute attribute = Attribute::read(reader);
    if (attribute.code == code) {
      return attribute.value;
    }
    if (attribute.code == AttributeCode::mp_reach_nlri && code == AttributeCode::next_hop) {
      net::Reader value(attribute.value);
      const net::Family family = read_family(value).value_or(net::Family());
      return value.take(value.u8()).subspan(facts(family).next_hop->address_offset.value_or(0));
    }
  }
  return {};
}

net::Buffer encode_end_of_rib(net::Family family) {
  net::Writer attributes;
  if (family != net::Family::ipv4_unicast) {
    net::Writer value;
    write_family(value, family);
    Attribute{flag::optional, AttributeCode::mp_unreach_nlri, value.view()}.write(attributes);
  }
  net::Writer body;
  body.u16(0);
  body.u16(attributes.size());
  body.bytes(attributes.view());
  return encode_message(MessageType::update, body.view());
}

}  // namespace peregrine::wire
