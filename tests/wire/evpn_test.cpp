#include "peregrine/wire/evpn.hpp"

#include <random>

#include <gtest/gtest.h>

#include "peregrine/wire/update_decoder.hpp"
#include "peregrine/wire/update_encoder.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

class EvpnDraw {
 public:
  explicit EvpnDraw(uint64_t seed) : random_(seed) {}

  // The fields of the NLRI, as RFC 7432 7 and RFC 9136 3.1 lay them out.
  Buffer nlri() {
    const uint64_t type = 1 + (random_() % 5);
    const size_t address_size = random_() % 2 == 0 ? 4 : 16;
    net::Writer body;
    add_octets(body, 8 + (type == 3 ? 0 : 10) + (type == 4 ? 0 : 4));
    if (type == 2) {
      body.u8(48);
      add_octets(body, 6);
    }
    if (type == 2 && random_() % 3 == 0) {
      body.u8(0);
    } else if (type != 1) {
      body.u8(8 * address_size);
      add_octets(body, address_size);
    }
    const size_t second_label = type == 2 ? 3 * (random_() % 2) : 0;
    add_octets(body, (type == 5 ? address_size : 0) + (type == 3 || type == 4 ? 0 : 3) + second_label);
    net::Writer whole;
    whole.u16(type << 8 | body.size());
    whole.bytes(body.view());
    return net::copy_of(whole.view());
  }

 private:
  // Mostly zeros, so that neighbors often share their fields.
  void add_octets(net::Writer& out, size_t count) {
    const bool is_zero = random_() % 2 == 0;
    for (; count > 0; --count) {
      out.u8(is_zero ? 0 : random_() % 256);
    }
  }

  std::mt19937_64 random_;
};

Buffer evpn_update(net::Bytes nlri) {
  net::Writer reach;
  reach.bytes(bytes("0019 46 04 c0000201 00"));
  reach.bytes(nlri);
  net::Writer attributes;
  attributes.bytes(bytes("400101 00 400200"));
  wire::Attribute{0x80, wire::AttributeCode::mp_reach_nlri, reach.view()}.write(attributes);
  net::Writer body;
  body.u32(attributes.size());
  body.bytes(attributes.view());
  return net::copy_of(body.view());
}

// Of an UPDATE that begins with MP_REACH_NLRI, and has an IPv4 next hop.
net::Bytes evpn_nlri_in(net::Bytes message) {
  net::Reader reader(message.subspan(wire::header_size + 4));
  return wire::Attribute::read(reader).value.subspan(9);
}

TEST(EvpnRoundTrip, RoutesOfEveryTypeGoOutAsTheyCameAndSurviveAsText) {
  wire::UpdateDecoder decoder({.families = {net::Family::evpn}, .four_octet_as = true, .internal = true});
  for (uint64_t seed = 0; seed < 200; ++seed) {
    EvpnDraw draw(seed);
    net::Writer came;
    for (size_t count = 0; count < 40; ++count) {
      came.bytes(draw.nlri());
    }
    net::Writer went;
    const Buffer body = evpn_update(came.view());
    for (const wire::Routes& routes : decoder.decode(body).routes) {
      wire::UpdateEncoder encoder(net::Family::evpn, true);
      net::Writer message;
      encoder.begin_announcements(routes.attributes);
      for (const wire::Nlri& route : routes.nlri) {
        const Buffer key = net::copy_of(routes.key_of(route));
        EXPECT_EQ(parse_key(net::Family::evpn, format_key(net::Family::evpn, key)), key) << seed;
        encoder.add(message, key);
      }
      encoder.finish(message);
      went.bytes(evpn_nlri_in(message.view()));
    }
    ASSERT_EQ(net::copy_of(went.view()), net::copy_of(came.view())) << seed;
  }
}

TEST(EvpnRoundTrip, AWithdrawalHasTheKeyAndZerosForTheRest) {
  EvpnDraw draw(1);
  for (size_t count = 0; count < 1000; ++count) {
    const Buffer nlri = draw.nlri();
    net::Reader reader(nlri);
    net::Writer key;
    net::Writer fields;
    ASSERT_EQ(read_evpn_nlri(reader, key, fields), net::EvpnNlri::good);
    net::Writer withdrawal;
    write_evpn_nlri(withdrawal, key.view(), {});
    EXPECT_EQ(withdrawal.size(), net::evpn_nlri_size(key.view(), {}));

    net::Reader again(withdrawal.view());
    net::Writer same_key;
    fields.clear();
    ASSERT_EQ(read_evpn_nlri(again, same_key, fields), net::EvpnNlri::good);
    EXPECT_EQ(net::copy_of(same_key.view()), net::copy_of(key.view()));
    EXPECT_EQ(net::copy_of(fields.view()), Buffer(fields.size()));
  }
}

TEST(EvpnText, WhatIsNoRouteIsRefused) {
  for (const char* text : {"", "1:1", "1:1 mac", "1:1 mac 02:00:5e:00:53", "1:1 mac 02:00:5e:00:53:0g", "1:1 6 ::1",
                           "1:1 multicast ::1 ip ::2", "1:1 prefix 10.0.0.1/33", "1:1 multicast ::1 tag 1 tag 2",
                           "1:1 segment 00:00:00:00:00:00:00:00:00:09"}) {
    EXPECT_THROW(net::EvpnKey::parse(text), net::InvalidValue) << text;
  }
}

}  // namespace
}  // namespace peregrine::test
