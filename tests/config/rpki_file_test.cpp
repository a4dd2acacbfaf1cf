#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

class RpkiFile : public ConfigFolder {
 protected:
  config::RpkiFile load(const std::string& text) const {
    write("vrps.json", text);
    return parse("rpki: {file: vrps.json}").rpki.loaded;
  }

  void backdate(std::chrono::hours age) const {
    last_write_time(folder_ / "vrps.json", std::filesystem::file_time_type::clock::now() - age);
  }
};

TEST_F(RpkiFile, ThoseOfEitherValidatorAreReadWithoutWhatHasExpired) {
  const config::RpkiFile file = load(R"({"metadata": {"roas": [1]}, "roas": [
    {"asn": 1, "prefix": "10.0.0.0/8", "maxLength": 24, "expires": 99999999999},
    {"asn": "AS0", "prefix": "11.0.0.0/8", "maxLength": 8}, {"asn": "2", "prefix": "12.0.0.0/8", "maxLength": 8, "expires": 5}],
    "aspas": [{"customer_asid": 1, "providers": [0]}, {"customer": "AS2", "providers": ["AS4", "AS0", "AS3"]}], "routerKeys": [{"x": {"y": 1}}]})");
  EXPECT_EQ(file.data->vrps().size(), 2);
  EXPECT_EQ(file.expired, 1);
  EXPECT_EQ(file.skipped, 0);
  EXPECT_EQ(file.data->aspas(), (policy::Aspas{{1, {}}, {2, {3, 4}}}));
}

TEST_F(RpkiFile, AspasByFamilyAreJoined) {
  const config::RpkiFile file = load(R"({"provider_authorizations": {
    "ipv4": [{"customer_asid": 1, "providers": [2, 3]}, {"customer_asid": 5, "providers": [6], "expires": 5}],
    "ipv6": [{"customer_asid": 1, "providers": [4]}, {"customer_asid": 7, "providers": [0]}]},
    "roas": [{"asn": 1, "prefix": "10.0.0.0/8"}]})");
  EXPECT_EQ(file.data->aspas(), (policy::Aspas{{1, {2, 3, 4}}, {7, {}}}));
  EXPECT_EQ(file.data->vrps().size(), 1);
  EXPECT_EQ(file.expired, 1);
}

TEST_F(RpkiFile, ABadEntryIsSkippedCountedAndWarnedOf) {
  for (const std::string bad : {
           R"({"asn": "AS", "prefix": "11.0.0.0/8"})",
           R"({"asn": 1, "prefix": null})",
           R"({"asn": 1, "prefix": "11.0.0.1/8"})",
           R"({"asn": 1, "prefix": "2001:db8::/48", "maxLength": 32})",
           R"({"asn": 4294967296, "prefix": "11.0.0.0/8"})",
           R"({"asn": 1, "prefix": "11.0.0.0/8", "expires": "soon"})",
           R"({})",
           R"("11.0.0.0/8")",
       }) {
    const config::RpkiFile file = load("{\"roas\": [\n" + bad + R"(, {"asn": 1, "prefix": "10.0.0.0/8"}]})");
    EXPECT_EQ(file.data->vrps().size(), 1) << bad;
    EXPECT_THAT(parse("rpki: {file: vrps.json}").warnings, ElementsAre(HasSubstr("skipped 1 bad entry: line 2: ")));
  }
}

TEST_F(RpkiFile, ACustomerWithABadAspaHasNoneAtAll) {
  const config::RpkiFile file = load(R"({"roas": [], "aspas": [
    {"customer_asid": 1, "providers": [2, "x"]}, {"customer_asid": 1, "providers": [3]},
    {"customer_asid": 4}, {"customer_asid": 0, "providers": [3]}, {"providers": [3]},
    {"customer_asid": 8, "providers": [9]}]})");
  EXPECT_EQ(file.data->aspas(), (policy::Aspas{{8, {9}}}));
  EXPECT_THAT(file.skipped_warning(), AllOf(HasSubstr("skipped 4 bad entries"), HasSubstr("and more")));
}

TEST_F(RpkiFile, OneThatIsCutShortOrHasNoGoodEntryIsRefused) {
  EXPECT_THAT(refusal([&] { load(R"({"roas": [{"asn": 1, "prefix": "10.0.0.0/8"},)"); }), HasSubstr("invalid JSON"));
  EXPECT_THAT(refusal([&] { load(R"({"roas": [{"origin": 1, "prefix": "10.0.0.0/8"}]})"); }),
              HasSubstr("none of its entries can be used; line 1: an entry has no \"asn\""));
}

TEST_F(RpkiFile, ItsAgeIsFromItsMetadata) {
  const std::chrono::sys_seconds made{1'700'000'000s};
  for (const std::string metadata : {
           R"("buildtime": "2023-11-14T22:13:20Z")",
           R"("talfiles": ["a", "b"], "buildtime": "2023-11-14T23:13:20.25+01:00")",
           R"("generatedTime": "2023-11-14 22:13:20Z")",
           R"("buildtime": "", "generated": 1700000000)",
       }) {
    const config::RpkiFile file = load(R"({"roas": [], "metadata": {)" + metadata + "}}");
    EXPECT_EQ(file.generated, made) << metadata;
    EXPECT_GT(file.age(), 24h);
  }
}

TEST_F(RpkiFile, WithoutABelievableTimeItsAgeIsThatOfTheFile) {
  for (const std::string metadata : {"", R"("generated": 99999999999)", R"("buildtime": "yesterday")"}) {
    write("vrps.json", R"({"roas": [], "metadata": {)" + metadata + "}}");
    backdate(5h);
    const config::Config config = parse("rpki: {file: vrps.json}");
    EXPECT_EQ(config.rpki.loaded.age() / 1h, 5) << metadata;
    EXPECT_THAT(config.warnings, ElementsAre());
  }
}

TEST_F(RpkiFile, AnOldOneIsWarnedOfAndUsedUnlessItIsOverMaxAge) {
  write("vrps.json", R"({"roas": []})");
  backdate(90 * 24h);
  const config::Config unbounded = parse("rpki: {file: vrps.json}");
  EXPECT_THAT(unbounded.warnings, ElementsAre(HasSubstr("90 days old, and still in use")));
  EXPECT_NE(unbounded.rpki.loaded.data_within(unbounded.rpki.max_age), nullptr);
  const config::Config bounded = parse("rpki: {file: vrps.json, max-age: 7d}");
  EXPECT_THAT(bounded.warnings, ElementsAre(HasSubstr("90 days old, which is over 'max-age'")));
  EXPECT_EQ(bounded.rpki.loaded.data_within(bounded.rpki.max_age), nullptr);
}

}  // namespace
}  // namespace peregrine::test
