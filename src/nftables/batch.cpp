#include "batch.hpp"

#include <fmt/format.h>

#include "netfilter.hpp"

namespace peregrine::nftables {
namespace {

constexpr uint16_t must_be_new = NLM_F_CREATE | NLM_F_EXCL;
constexpr size_t elements_per_message = 1000;

// Ahead of reassembly at -400, so that fragments are seen as they are, and no connection is tracked for a flood.
constexpr int hook_priority = -450;

Message batch_mark(uint16_t type) {
  return {type, 0, in_memory(nfgenmsg{.res_id = htobe16(NFNL_SUBSYS_NFTABLES)})};
}

// Its first element is left open.
Message element_message(uint8_t type, uint16_t flags, std::string_view map, net::Bytes key) {
  Message message = Message::about_table(type, flags);
  message.text(NFTA_SET_ELEM_LIST_SET, map).open(NFTA_SET_ELEM_LIST_ELEMENTS).open(NFTA_LIST_ELEM);
  message.open(NFTA_SET_ELEM_KEY).put(NFTA_DATA_VALUE, key).close();
  return message;
}

Message set_message(std::string_view name, uint32_t flags, KeyType type, size_t key_size) {
  Message message = Message::about_table(NFT_MSG_NEWSET, must_be_new);
  message.text(NFTA_SET_NAME, name).u32(NFTA_SET_ID, 0).u32(NFTA_SET_FLAGS, flags);
  message.u32(NFTA_SET_KEY_TYPE, static_cast<uint32_t>(type)).u32(NFTA_SET_KEY_LEN, static_cast<uint32_t>(key_size));
  return message;
}

}  // namespace

net::Buffer in_network_order(uint32_t value, size_t size) {
  return net::copy_of(in_memory(htobe32(value)).last(size));
}

net::Buffer octets_of(const net::Address& address) {
  net::Writer writer;
  address.write(writer);
  return net::copy_of(writer.view());
}

net::Buffer user_data(uint8_t type, net::Bytes value) {
  net::Writer writer;
  writer.u8(type);
  writer.u8(value.size());
  writer.bytes(value);
  return net::copy_of(writer.view());
}

void put_verdict(Message& message, uint16_t type, int code, std::string_view chain) {
  message.open(type).open(NFTA_DATA_VERDICT).u32(NFTA_VERDICT_CODE, code);
  if (!chain.empty()) {
    message.text(NFTA_VERDICT_CHAIN, chain);
  }
  message.close().close();
}

Batch::Batch(uint64_t& last_set) : last_set_(last_set) {
  Message begin = batch_mark(NFNL_MSG_BATCH_BEGIN);
  add(begin);
}

void Batch::add(Message& message) {
  const net::Bytes bytes = message.finish(sequence_);
  bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
}

net::Bytes Batch::finish() {
  sequence_ = whole;
  Message end = batch_mark(NFNL_MSG_BATCH_END);
  add(end);
  return bytes_;
}

void Batch::add_named(uint8_t type, uint16_t attribute, std::string_view name) {
  add(Message::about_table(type).text(attribute, name));
}

void Batch::add_table() {
  Message message = Message::about_table(NFT_MSG_NEWTABLE, NLM_F_CREATE);
  add(message);
}

void Batch::remove_table() {
  add_table();
  Message message = Message::about_table(NFT_MSG_DELTABLE);
  add(message);
}

void Batch::add_base_chain(std::string_view name) {
  Message message = Message::about_table(NFT_MSG_NEWCHAIN, must_be_new);
  message.text(NFTA_CHAIN_NAME, name).text(NFTA_CHAIN_TYPE, "filter").u32(NFTA_CHAIN_POLICY, NF_ACCEPT);
  add(message.open(NFTA_CHAIN_HOOK).u32(NFTA_HOOK_HOOKNUM, NF_INET_PRE_ROUTING).u32(NFTA_HOOK_PRIORITY, hook_priority));
}

void Batch::add_chain(std::string_view name) {
  add(Message::about_table(NFT_MSG_NEWCHAIN, must_be_new).text(NFTA_CHAIN_NAME, name));
}

void Batch::empty_chain(std::string_view name) {
  add_named(NFT_MSG_DELRULE, NFTA_RULE_CHAIN, name);
}

void Batch::remove_chain(std::string_view name) {
  add_named(NFT_MSG_DELCHAIN, NFTA_CHAIN_NAME, name);
}

void Batch::remove_rule(std::string_view chain, uint64_t handle) {
  add(Message::about_table(NFT_MSG_DELRULE).text(NFTA_RULE_CHAIN, chain).u64(NFTA_RULE_HANDLE, handle));
}

void Batch::add_counter(std::string_view name, const Count& start) {
  Message message = Message::about_table(NFT_MSG_NEWOBJ, must_be_new);
  message.text(NFTA_OBJ_NAME, name).u32(NFTA_OBJ_TYPE, NFT_OBJECT_COUNTER);
  add(message.open(NFTA_OBJ_DATA).u64(NFTA_COUNTER_PACKETS, start.packets).u64(NFTA_COUNTER_BYTES, start.bytes));
}

void Batch::remove_counter(std::string_view name) {
  add(Message::about_table(NFT_MSG_DELOBJ).text(NFTA_OBJ_NAME, name).u32(NFTA_OBJ_TYPE, NFT_OBJECT_COUNTER));
}

void Batch::add_map(std::string_view name, net::IpVersion version) {
  const KeyType type = version == net::IpVersion::v4 ? KeyType::ipv4_pair : KeyType::ipv6_pair;
  add(set_message(name, NFT_SET_MAP, type, 2 * address_size(version)).u32(NFTA_SET_DATA_TYPE, NFT_DATA_VERDICT));
}

void Batch::add_address_set(std::string_view name, net::IpVersion version) {
  const KeyType type = version == net::IpVersion::v4 ? KeyType::ipv4_address : KeyType::ipv6_address;
  Message message = set_message(name, 0, type, address_size(version));
  add(message);
}

void Batch::add_address(std::string_view set, net::Bytes address) {
  Message message = element_message(NFT_MSG_NEWSETELEM, must_be_new, set, address);
  add(message);
}

void Batch::remove_set(std::string_view name) {
  add_named(NFT_MSG_DELSET, NFTA_SET_NAME, name);
}

void Batch::add_jump(std::string_view map, net::Bytes key, std::string_view chain) {
  Message message = element_message(NFT_MSG_NEWSETELEM, must_be_new, map, key);
  put_verdict(message, NFTA_SET_ELEM_DATA, NFT_JUMP, chain);
  add(message);
}

void Batch::remove_element(std::string_view set, net::Bytes key) {
  Message message = element_message(NFT_MSG_DELSETELEM, 0, set, key);
  add(message);
}

std::string Batch::add_set(KeyType type, std::span<const net::Buffer> keys) {
  std::vector<Element> elements;
  for (const net::Buffer& key : keys) {
    elements.push_back({key});
  }
  return add_elements(type, 0, elements);
}

// A range is its first value, and the one after its last if there is such a value.
std::string Batch::add_ranges(const Test& test) {
  const size_t size = test.field.size;
  std::vector<Element> elements;
  if (test.ranges.front().first > 0) {
    elements.push_back({in_network_order(0, size), true});
  }
  for (const Range& range : test.ranges) {
    elements.push_back({in_network_order(range.first, size)});
    if (range.last < UINT32_MAX >> (32 - (8 * size))) {
      elements.push_back({in_network_order(range.last + 1, size), true});
    }
  }
  return add_elements(KeyType::number, NFT_SET_INTERVAL, elements);
}

std::string Batch::add_elements(KeyType type, uint32_t flags, std::span<const Element> elements) {
  std::string name = fmt::format("__set{}", ++last_set_);
  const uint32_t byte_order = type == KeyType::interface ? 1 : 2;  // the host's, or the network's
  Message set = set_message(name, flags | NFT_SET_ANONYMOUS | NFT_SET_CONSTANT, type, elements.front().key.size());
  set.put(NFTA_SET_USERDATA, user_data(0, in_memory(byte_order)));
  add(set.open(NFTA_SET_DESC).u32(NFTA_SET_DESC_SIZE, static_cast<uint32_t>(elements.size())));
  for (size_t done = 0; done < elements.size(); done += elements_per_message) {
    Message message = Message::about_table(NFT_MSG_NEWSETELEM, NLM_F_CREATE);
    message.text(NFTA_SET_ELEM_LIST_SET, name).open(NFTA_SET_ELEM_LIST_ELEMENTS);
    for (const Element& element : elements.subspan(done, std::min(elements_per_message, elements.size() - done))) {
      message.open(NFTA_LIST_ELEM).open(NFTA_SET_ELEM_KEY).put(NFTA_DATA_VALUE, element.key).close();
      if (element.ends_range) {
        message.u32(NFTA_SET_ELEM_FLAGS, NFT_SET_ELEM_INTERVAL_END);
      }
      message.close();
    }
    add(message);
  }
  return name;
}

}  // namespace peregrine::nftables
