#include "peregrine/wire/update_encoder.hpp"

#include <gmock/gmock.h>

#include "peregrine/wire/update_decoder.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

// Empty attributes withdraw.
Buffer encode(const Buffer& attributes, const std::vector<net::Prefix>& prefixes, bool four_octet_as = true) {
  wire::UpdateEncoder encoder(unicast_family(prefixes[0].version()), four_octet_as);
  wire::AttributeList list;
  list.assign(attributes);
  if (attributes.empty()) {
    encoder.begin_withdrawals();
  } else {
    encoder.begin_announcements(list);
  }
  net::Writer out;
  for (const net::Prefix& each : prefixes) {
    if (encoder.fits(each)) {
      encoder.add(out, each);
    }
  }
  encoder.finish(out);
  return net::copy_of(out.view());
}

TEST(UpdateEncoder, WritesIpv4InTheClassicFields) {
  const Buffer attributes = join({origin(), as_path({64496}), next_hop("192.0.2.1")});
  const std::vector prefixes{prefix("203.0.113.0/24"), prefix("0.0.0.0/0")};
  EXPECT_EQ(encode(attributes, prefixes), message(2, update_body({}, attributes, bytes("18cb0071 00"))));
  EXPECT_EQ(encode({}, prefixes), message(2, update_body(bytes("18cb0071 00"), {}, {})));
}

TEST(UpdateEncoder, WritesTheMultiprotocolAttributeFirst) {
  const Buffer reach =
      attribute(0x90, 14, join({bytes("000201 10"), octets(address("2001:db8::1")), bytes("00 2020010db8")}));
  EXPECT_EQ(encode(join({origin(), as_path({}), next_hop("2001:db8::1")}), {prefix("2001:db8::/32")}),
            message(2, update_body({}, join({reach, origin(), as_path({})}), {})));
  EXPECT_EQ(encode({}, {prefix("2001:db8::/32")}),
            message(2, update_body({}, bytes("900f0008 000201 2020010db8"), {})));
}

TEST(UpdateEncoder, AddsAs4AttributesOnlyWhereTwoOctetsLoseSomething) {
  const Buffer hop = next_hop("192.0.2.1");
  EXPECT_EQ(encode(join({origin(), as_path({64496}), hop}), {prefix("0.0.0.0/0")}, false),
            message(2, update_body({}, join({origin(), as_path({64496}, 2), hop}), {0})));
  const Buffer narrowed = join({origin(), as_path({64496, 23456}, 2), hop, bytes("c00706 5ba0 c0000209"),
                                attribute(0xc0, 17, sequence({64496, 65536})), bytes("c01208 00010000 c0000209")});
  EXPECT_EQ(encode(join({origin(), as_path({64496, 65536}), hop, bytes("c00708 00010000 c0000209")}),
                   {prefix("0.0.0.0/0")}, false),
            message(2, update_body({}, narrowed, {0})));
}

TEST(UpdateEncoder, FillsAMessageToItsLastByteAndNoFurther) {
  const auto padded = [](size_t size) {
    return join({origin(), as_path({}), next_hop("192.0.2.1"), attribute(0xe0, 99, Buffer(size))});
  };
  EXPECT_EQ(encode(padded(4051), {prefix("203.0.113.0/24")}).size(), 4096);
  EXPECT_TRUE(encode(padded(4052), {prefix("203.0.113.0/24")}).empty());
}

std::vector<net::Prefix> prefixes_in(const Buffer& stream) {
  std::vector<net::Prefix> found;
  wire::UpdateDecoder decoder({.strict = true});
  for (net::Bytes rest = stream; !rest.empty();) {
    const auto framed = std::get<wire::Message>(wire::frame(rest));
    for (const wire::Routes& routes : decoder.decode(framed.body()).routes) {
      std::ranges::transform(routes.nlri, std::back_inserter(found), &wire::Nlri::prefix);
    }
    rest = rest.subspan(framed.bytes.size());
  }
  return found;
}

TEST(UpdateEncoder, SplitsManyPrefixesOfEveryLengthOverMessages) {
  for (const char* hop : {"192.0.2.1", "2001:db8::1"}) {
    std::vector<net::Prefix> prefixes;
    prefixes.reserve(3000);
    for (unsigned i = 0; i < 3000; ++i) {
      prefixes.emplace_back(address(hop), i % (address_bits(address(hop).version) + 1));
    }
    EXPECT_EQ(prefixes_in(encode(join({origin(), as_path({1}), next_hop(hop)}), prefixes)), prefixes);
    EXPECT_EQ(prefixes_in(encode({}, prefixes)), prefixes);
  }
}

TEST(UpdateEncoder, AnIpv6NextHopPutsIpv4IntoTheMultiprotocolAttribute) {
  const Buffer canonical = join({origin(), as_path({}), next_hop("2001:db8::1")});
  const Buffer reach =
      attribute(0x90, 14, join({bytes("000101 10"), octets(address("2001:db8::1")), bytes("00 080a")}));
  const Buffer body = update_body({}, join({reach, origin(), as_path({})}), {});
  EXPECT_EQ(encode(canonical, {prefix("10.0.0.0/8")}), message(2, body));
  wire::UpdateDecoder willing({.extended_next_hop = net::FamilySet::all()});
  EXPECT_EQ(net::copy_of(willing.decode(body).routes[0].attributes), canonical);
  EXPECT_TRUE(wire::UpdateDecoder({}).decode(body).resets_session());
}

TEST(Nlri, APrefixOfEveryLengthIsItsLengthAndItsLeadingOctets) {
  for (const net::Address& host : {address("195.255.129.255"), address("2001:db8:ffff:81ff:1234:5678:9abc:deff")}) {
    for (unsigned length = 0; length <= address_bits(host.version); ++length) {
      const net::Prefix some(host, length);
      net::Writer written;
      wire::write_prefix(written, some);
      ASSERT_EQ(net::copy_of(written.view()), nlri(some.to_string())) << length;
    }
  }
}

}  // namespace
}  // namespace peregrine::test
