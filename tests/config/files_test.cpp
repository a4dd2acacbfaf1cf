#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

using testing::HasSubstr;
using testing::Not;

class ConfigFiles : public ConfigFolder {};

TEST_F(ConfigFiles, IncludedFilesAreJoined) {
  create_directory(folder_ / "d");
  write("d/1.yaml", "neighbors: [{address: 192.0.2.2, asn: 1, import: p}]\noriginate: 10.0.0.0/8");
  write("d/2.yaml", "neighbors: [{address: 192.0.2.3, asn: 1}]\noriginate: 11.0.0.0/8\ninclude: more");
  write("d/more", "policies: {p: [{action: accept}]}");
  const config::Config config = parse("include: [d/*.yaml, d/*.none]");
  EXPECT_EQ(config.neighbors.size() + config.originate.size(), 4);
  EXPECT_THAT(outcome("include: d/2.yaml\npolicies: {p: []}"),
              HasSubstr("more:1:12: duplicate key 'p', first given at"));
  EXPECT_THAT(outcome("include: absent.yaml"), HasSubstr("p.yaml:2:10: include: "));
  write("loop.yaml", "include: loop.yaml");
  EXPECT_THAT(outcome("include: loop.yaml"), HasSubstr("only once"));
}

TEST_F(ConfigFiles, NoMistakeQuotesAPassword) {
  write("key", "s3cret\ns3cret\n");
  for (const std::string& slip : std::vector<std::string>{
           "password: " + std::string(90, 'x') + "s3cret", "password:s3cret", "password s3cret", "password: !s3cret x",
           "password: *s3cret", "password: [s3cret]", "password: {s3cret: 1}", "password-file: key",
           "description: {password: a,s3cret}", "  password s3cret", R"(password: "\s3cret")"}) {
    EXPECT_THAT(outcome("neighbors:\n  - address: 192.0.2.2\n    asn: 1\n    " + slip),
                testing::AllOf(HasSubstr("p.yaml:"), Not(HasSubstr("3cret"))))
        << slip;
  }
  EXPECT_THAT(outcome("neighbors: [{address: 192.0.2.2, asn: 1, password: a,s3cret}]"),
              testing::AllOf(HasSubstr("unknown key"), Not(HasSubstr("3cret"))));
}

}  // namespace
}  // namespace peregrine::test
