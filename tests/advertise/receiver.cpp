#include "receiver.hpp"

#include <algorithm>

#include <gtest/gtest.h>

namespace peregrine::test {

AttributeValues values_of(net::Bytes attributes) {
  AttributeValues values;
  for (net::Reader reader(attributes); !reader.empty();) {
    const uint8_t flags = reader.u8();
    net::Buffer& value = values[reader.u8()];
    value = net::copy_of(reader.take((flags & 0x10) != 0 ? reader.u16() : reader.u8()));
    EXPECT_TRUE(reader.ok());
  }
  return values;
}

void Receiver::send(net::PatchedSlice messages) {
  backlog_ += messages.size();
  last_unpatched_ = messages.unpatched();
  queue_.push_back(messages.patched());
}

void Receiver::read(size_t most_messages) {
  for (; most_messages > 0 && !queue_.empty(); --most_messages) {
    net::Reader reader(queue_.front().bytes);
    reader.skip(16);
    const size_t length = reader.u16();
    ASSERT_LE(length, 4096);
    const bool is_update = reader.u8() == 2;
    const net::Reader body(reader.take(length - 19));
    is_update ? apply(body) : take_refresh_marker(body);
    ASSERT_TRUE(reader.ok());
    backlog_ -= length;
    queue_.front().bytes = reader.rest();
    if (queue_.front().bytes.empty()) {
      queue_.pop_front();
    }
    std::ranges::for_each(resumed, &advertise::Membership::resume);
  }
}

PathTable Receiver::paths() const {
  PathTable table;
  for (const auto& [key, values] : routes_by_id) {
    table[key.first].insert(values);
  }
  return table;
}

void Receiver::take_refresh_marker(net::Reader body) {
  const net::IpVersion version = body.u16() == 1 ? net::IpVersion::v4 : net::IpVersion::v6;
  const bool begins = body.u8() == 1;
  if (body.u8() != 1) {  // only unicast routes are kept
    return;
  }
  if (begins) {
    ++refreshes_begun;
    EXPECT_FALSE(routes_at_end_of_rib.empty());
    for (const auto& [key, values] : routes_by_id) {
      if (key.first.version() == version) {
        stale_.insert(key);
      }
    }
  } else {
    ++refreshes_ended;
    EXPECT_TRUE(std::ranges::none_of(stale_, [&](const auto& key) { return key.first.version() == version; }));
  }
}

void Receiver::apply(net::Reader body) {
  const net::Buffer empty_unreach{0, 0, 0, 6, 0x80, 15, 3};  // and then the family
  if (body.remaining() == 4 || (body.remaining() == 10 && net::copy_of(body.peek().first(7)) == empty_unreach)) {
    routes_at_end_of_rib.push_back(routes.size());
    return;
  }
  ++updates;
  store(body.take(body.u16()), net::IpVersion::v4, {});
  AttributeValues values = values_of(body.take(body.u16()));
  store(body.rest(), net::IpVersion::v4, values);
  if (const auto unreach = values.extract(15)) {
    store(net::Bytes(unreach.mapped()).subspan(3), net::IpVersion::v6, {});
  }
  if (const auto reach = values.extract(14)) {
    net::Reader reader(net::Bytes(reach.mapped()).subspan(3));
    values[3] = net::copy_of(reader.take(reader.u8()));
    store(reader.rest().subspan(1), net::IpVersion::v6, values);
  }
}

void Receiver::store(net::Bytes prefixes, net::IpVersion version, const AttributeValues& values) {
  for (net::Reader reader(prefixes); !reader.empty();) {
    const uint32_t path_id = takes_path_ids ? reader.u32() : 0;
    const unsigned length = reader.u8();
    net::Buffer octets = net::copy_of(reader.take((length + 7) / 8));
    octets.resize(16);
    net::Reader padded(octets);
    const net::Prefix prefix(net::Address::read(padded, version), length);
    history.emplace_back(prefix, values);
    stale_.erase({prefix, path_id});
    if (values.empty()) {
      routes.erase(prefix);
      needless_withdrawals += 1 - routes_by_id.erase({prefix, path_id});
    } else {
      routes[prefix] = routes_by_id[{prefix, path_id}] = values;
      ++announcements;
    }
  }
}

}  // namespace peregrine::test
