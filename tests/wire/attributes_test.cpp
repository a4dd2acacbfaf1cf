#include <gmock/gmock.h>

#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/attribute_text.hpp"
#include "peregrine/wire/communities.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

TEST(AsPath, PrependingStartsANewSegmentAfter255) {
  net::Writer out;
  wire::write_prepended(out, sequence(std::vector<uint32_t>(254, 7)), 7);
  EXPECT_EQ(net::copy_of(out.view()), sequence(std::vector<uint32_t>(255, 7)));
  out.clear();
  wire::write_prepended(out, sequence(std::vector<uint32_t>(255, 7)), 9);
  EXPECT_EQ(net::copy_of(out.view()), join({sequence({9}), sequence(std::vector<uint32_t>(255, 7))}));
}

TEST(AsPath, ASetCountsAsOneAndIsNotPrependedTo) {
  net::Writer out;
  wire::write_prepended(out, bytes("0102 00000001 00000002"), 9);
  EXPECT_EQ(wire::format_path(out.view()), "9 {1,2}");
  EXPECT_EQ(wire::path_length(out.view()), 2);
  EXPECT_EQ(wire::count_in_path(out.view(), 2), 1);
  EXPECT_EQ(wire::origin_as(out.view(), 7), std::nullopt);
}

TEST(Communities, TextAndWireFormsAgree) {
  const std::vector<std::tuple<const wire::CommunityKind*, std::string, std::string>> cases{
      {&wire::standard_communities, "64496:1", "fbf00001"},
      {&wire::large_communities, "4294967295:1:2", "ffffffff0000000100000002"},
      {&wire::extended_communities, "rt:64496:70000", "0002fbf000011170"},
      {&wire::extended_communities, "ro:192.0.2.1:7", "0103c00002010007"},
      {&wire::extended_communities, "rt:65536:7", "0202000100000007"},
      {&wire::extended_communities, "0x4300000000000002", "4300000000000002"},
  };
  for (const auto& [kind, text, digits] : cases) {
    net::Writer out;
    kind->parse(text, out);
    EXPECT_EQ(net::hex(out.view()), digits);
    EXPECT_EQ(kind->format(out.view()), text);
  }
}

TEST(AttributeBuilder, RefusesWhatCouldNeverBeSent) {
  const auto field = [](std::string_view name) {
    return *std::ranges::find(wire::attribute_fields(), name, &wire::AttributeField::name);
  };
  wire::AttributeBuilder builder;
  builder.set(field("communities"), "NO_EXPORT, 1:1 1:1");
  EXPECT_EQ(builder.build(prefix("::/0")), join({origin(), as_path({}), communities({0x10001, 0xffffff01})}));
  EXPECT_THROW(builder.set(field("communities"), "1:65536"), net::InvalidValue);
  EXPECT_THROW(builder.build(prefix("224.0.0.0/8")), net::InvalidValue);
  builder.set(field("next-hop"), "192.0.2.1");
  EXPECT_THROW(builder.build(prefix("::/0")), net::InvalidValue);
}

}  // namespace
}  // namespace peregrine::test
