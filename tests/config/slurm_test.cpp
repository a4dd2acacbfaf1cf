#include <fmt/core.h>
#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

struct SlurmText {
  std::string filters;
  std::string assertions;
  std::string bgpsec_filters;
  std::string bgpsec_assertions;

  std::string whole() const {
    return fmt::format(R"({{"slurmVersion": 1,
      "validationOutputFilters": {{"prefixFilters": [{}], "bgpsecFilters": [{}]}},
      "locallyAddedAssertions": {{"prefixAssertions": [{}], "bgpsecAssertions": [{}]}}}})",
                       filters, bgpsec_filters, assertions, bgpsec_assertions);
  }
};

net::PrefixRange exact_vrp(std::string_view text, net::Asn asn) {
  const auto prefix = net::Prefix::parse(text);
  return policy::make_vrp(prefix, prefix.length(), asn);
}

class Slurm : public ConfigFolder {
 protected:
  std::shared_ptr<const policy::Slurm> load(const SlurmText& text) const {
    write("a.json", text.whole());
    return parse("rpki: {slurm: a.json}").rpki.slurm.exceptions;
  }
};

TEST_F(Slurm, FiltersMatchByPrefixByAsOrByBothAndSpareAssertions) {
  const auto slurm = load({
      .filters =
          R"({"prefix": "10.0.0.0/16", "comment": "a \": {"}, {"asn": 7}, {"prefix": "2001:DB8::/32", "asn": 8})",
      .assertions = R"({"prefix": "10.0.1.0/24", "asn": 7}, {"prefix": "10.0.0.0/8", "asn": 1})",
      .bgpsec_filters = R"({"asn": 1}, {"SKI": "a-_b"})",
      .bgpsec_assertions = R"({"asn": 1, "SKI": "abcd", "routerPublicKey": "abc"})",
  });
  const policy::Rpki data(
      {exact_vrp("10.0.0.0/8", 1), exact_vrp("10.0.0.0/16", 1), exact_vrp("10.0.9.0/24", 2), exact_vrp("11.0.0.0/8", 7),
       exact_vrp("11.0.0.0/8", 8), exact_vrp("2001:db8:1::/48", 8), exact_vrp("2001:db8:1::/48", 9)},
      {{7, {8}}});
  const policy::Slurm::Result result = slurm->apply(&data);
  EXPECT_THAT(result.data->vrps().ranges(), ElementsAre(exact_vrp("10.0.0.0/8", 1), exact_vrp("10.0.1.0/24", 7),
                                                        exact_vrp("11.0.0.0/8", 8), exact_vrp("2001:db8:1::/48", 9)));
  EXPECT_EQ(result.filtered, 4);
  EXPECT_EQ(result.data->aspas(), data.aspas());
}

TEST_F(Slurm, WithoutDataOnlyAssertionsMakeAny) {
  EXPECT_EQ(load({.filters = R"({"asn": 0})"})->apply(nullptr).data, nullptr);
  const auto data =
      load({.assertions = R"({"prefix": "10.0.0.0/8", "asn": 1, "maxPrefixLength": 16})"})->apply(nullptr).data;
  EXPECT_EQ(data->validate(net::Prefix::parse("10.1.0.0/16"), 1), policy::OriginState::valid);
  EXPECT_EQ(data->validate(net::Prefix::parse("10.1.0.0/17"), 1), policy::OriginState::invalid);
}

TEST_F(Slurm, AnyDeviationRefusesItWithThePlaceAndTheCause) {
  const auto filter = [](const std::string& entry) { return SlurmText{R"({"asn": 1}, )" + entry}.whole(); };
  const auto assertion = [](const std::string& entry) { return SlurmText{.assertions = entry}.whole(); };
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "line 1: invalid JSON"},
      {"[]", "'[]' is not an object"},
      {filter(""), "line 2: invalid JSON"},
      {SlurmText().whole() + "\n{}", "line 4: invalid JSON"},
      {R"({"slurmVersion": 2})", R"("slurmVersion" must be 1)"},
      {R"({"slurmVersion": 1})", R"("validationOutputFilters" is missing)"},
      {R"({"slurmVersion": 1, "validationOutputFilters": {"prefixFilters": {}}})",
       R"("prefixFilters" must be an array)"},
      {filter(R"({"comment": "all"})"), R"(prefixFilters, entry 2: it needs "prefix" or "asn")"},
      {filter(R"({"asn": "AS1"})"), R"(prefixFilters, entry 2: "asn" must be a number)"},
      {filter(R"({"asn": 4294967296})"), R"(prefixFilters, entry 2: "asn" must be a number)"},
      {filter(R"({"asn": 1, "asn": 2})"), R"(line 2: "asn" is there twice)"},
      {filter(R"({"asn": 1, "comment": 2})"), R"(prefixFilters, entry 2: "comment" must be a string)"},
      {filter(R"({"prefix": "10.0.0.1/8"})"), "prefixFilters, entry 2: '10.0.0.1/8' has host bits set"},
      {assertion(R"({"prefix": "10.0.0.0/8"})"), R"(prefixAssertions, entry 1: "asn" is missing)"},
      {assertion(R"({"prefix": "10.0.0.0/8", "asn": 1, "maxLength": 9})"),
       R"(prefixAssertions, entry 1: RFC 8416 allows no "maxLength")"},
      {assertion(R"({"prefix": "10.0.0.0/8", "asn": 1, "maxPrefixLength": 264})"),
       "prefixAssertions, entry 1: 10.0.0.0/8 cannot have"},
      {SlurmText{.bgpsec_filters = R"({"SKI": "abc="})"}.whole(), R"(bgpsecFilters, entry 1: "SKI" must be Base64)"},
      {SlurmText{.bgpsec_assertions = R"({"asn": 1, "SKI": "abc"})"}.whole(),
       R"(bgpsecAssertions, entry 1: "routerPublicKey" is missing)"},
  };
  for (const auto& [text, message] : cases) {
    write("a.json", text);
    EXPECT_THAT(outcome("rpki: {slurm: a.json}"), HasSubstr("a.json: " + message));
  }
  EXPECT_THAT(outcome("rpki: {slurm: absent.json}"), HasSubstr("absent.json: cannot read the file"));
}

TEST_F(Slurm, SeveralFilesAreJoinedUnlessTheyOverlap) {
  const std::string both = "rpki: {slurm: [a.json, b.json]}";
  write("a.json", SlurmText{.filters = R"({"prefix": "10.0.0.0/8"}, {"prefix": "10.1.0.0/16"}, {"asn": 1})",
                            .bgpsec_filters = R"({"asn": 5})"}
                      .whole());
  write("b.json", SlurmText{R"({"asn": 1})", R"({"prefix": "11.0.0.0/8", "asn": 5})"}.whole());
  const auto slurm = parse(both).rpki.slurm.exceptions;
  EXPECT_EQ(slurm->filter_count(), 4);
  EXPECT_EQ(slurm->assertions().vrps().size(), 1);
  write("b.json", SlurmText{.assertions = R"({"prefix": "10.2.0.0/16", "asn": 5})"}.whole());
  EXPECT_THAT(outcome(both), HasSubstr("b.json overlap in 10.2.0.0/16"));
  write("b.json", SlurmText{.filters = R"({"prefix": "0.0.0.0/0"})"}.whole());
  EXPECT_THAT(outcome(both), HasSubstr("a.json overlap in 10.0.0.0/8"));
  write("b.json", SlurmText{.bgpsec_filters = R"({"asn": 5})"}.whole());
  EXPECT_THAT(outcome(both), HasSubstr("overlap in the router keys of AS 5"));
}

TEST_F(Slurm, APolicyTestSeesTheAssertionsUnlessItAssumesAState) {
  write("a.json", SlurmText{.assertions = R"({"prefix": "10.0.0.0/8", "asn": 1})"}.whole());
  const auto run = [&](const std::string& route, const std::string& expected) {
    return outcome(fmt::format(
        "rpki: {{slurm: a.json}}\npolicy-tests: [{{policy: [reject-rpki-invalid, accept], route: {{{}}}, expect: {}}}]",
        route, expected));
  };
  EXPECT_EQ(run("prefix: 10.0.0.0/8, as-path: [1]", "accept"), "accepted");
  EXPECT_EQ(run("prefix: 10.0.0.0/8, as-path: [2]", "reject"), "accepted");
  EXPECT_EQ(run("prefix: 11.0.0.0/8, as-path: [2]", "accept"), "accepted");
  EXPECT_EQ(run("prefix: 10.0.0.0/8, as-path: [2], rpki: valid", "accept"), "accepted");
}

}  // namespace
}  // namespace peregrine::test
