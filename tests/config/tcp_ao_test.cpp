#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

class TcpAo : public ConfigFolder {
 protected:
  static std::string neighbor_with(const std::string& keys) {
    return "neighbors:\n  - address: 192.0.2.2\n    asn: internal\n    tcp-ao: " + keys;
  }

  static std::string both(const std::string& first, const std::string& second) {
    return "neighbors:\n  - {asn: internal, " + first + "}\n  - {asn: internal, " + second + "}";
  }

  net::AoKeys keys_of(const std::string& keys) const { return parse(neighbor_with(keys)).neighbors.at(0).ao_keys; }
};

TEST_F(TcpAo, KeysKeepTheirOrderAndGetDefaults) {
  using enum net::AoAlgorithm;
  EXPECT_THAT(
      keys_of("[{id: 9, secret: a b}, {send-id: 0, receive-id: 255, algorithm: aes-128-cmac-96, secret: c,"
              " include-options: false}, {id: 1, algorithm: hmac-sha-256-128, secret: 00fF, secret-format: hex}]"),
      ElementsAre(net::AoKey{9, 9, hmac_sha_1_96, true, "a b"}, net::AoKey{0, 255, aes_128_cmac_96, false, "c"},
                  net::AoKey{1, 1, hmac_sha_256_128, true, std::string("\0\xff", 2)}));
}

TEST_F(TcpAo, ASecretComesFromAFileInEitherFormat) {
  write("text", "from a file\r\n");
  write("hex", std::string(160, '7') + "\n");
  EXPECT_EQ(keys_of("{id: 1, secret-file: text}").at(0).secret, "from a file");
  EXPECT_EQ(keys_of("{id: 1, secret-file: hex, secret-format: hex}").at(0).secret, std::string(80, 'w'));
}

TEST_F(TcpAo, ANeighborInheritsReplacesOrUndoesTheKeysOfItsGroup) {
  const config::Config config = parse(R"(
groups: {g: {asn: internal, tcp-ao: {id: 1, secret: a}}, old: {asn: internal, password: p}}
neighbors:
  - {address: 192.0.2.2, group: g}
  - {address: 192.0.2.3, group: g, tcp-ao: {id: 2, secret: b}}
  - {address: 192.0.2.4, group: g, tcp-ao: none}
  - {address: 192.0.2.5, group: old, password: "", tcp-ao: {id: 3, secret: c}})");
  const auto only = [](uint8_t id) { return ElementsAre(testing::Field(&net::AoKey::send_id, id)); };
  EXPECT_THAT(config.neighbors.at(0).ao_keys, only(1));
  EXPECT_THAT(config.neighbors.at(1).ao_keys, only(2));
  EXPECT_TRUE(config.neighbors.at(2).ao_keys.empty());
  EXPECT_THAT(config.neighbors.at(3).ao_keys, only(3));
}

TEST_F(TcpAo, MistakesAreExplained) {
  write("empty", "\n");
  for (const auto& [keys, error] : std::vector<std::pair<std::string, std::string>>{
           {"", "give at least one key, or 'none'"},
           {"[]", "give at least one key, or 'none'"},
           {"{secret: a}", "needs either id, or both send-id and receive-id"},
           {"{send-id: 1, secret: a}", "needs either id, or both"},
           {"{id: 1, receive-id: 2, secret: a}", "needs either id, or both"},
           {"{id: 256, secret: a}", "255"},
           {"{id: 1, algorithm: md5, secret: a}", "hmac-sha-1-96"},
           {"{id: 1}", "exactly one of secret, secret-file and secret-credential"},
           {"{id: 1, secret: ''}", "from 1 to 80 bytes"},
           {"{id: 1, secret: " + std::string(81, 'x') + "}", "from 1 to 80 bytes"},
           {"{id: 1, secret: abc, secret-format: hex}", "pairs of hexadecimal digits"},
           {"{id: 1, secret: 0x12, secret-format: hex}", "pairs of hexadecimal digits"},
           {"{id: 1, secret-file: missing}", "missing: cannot read the file"},
           {"{id: 1, secret-file: empty}", "it must have one line"},
           {"{id: 1, secret-credential: ../a}", "a path goes in secret-file"},
           {"{id: 1, secret-credential: no-such-credential}", "LoadCredential="},
           {"[{id: 1, secret: a}, {send-id: 2, receive-id: 1, secret: b}]", "the same send or receive ID"},
           {"{id: 1, secret: a}\n    password: b", "cannot have TCP MD5 as well"}}) {
    EXPECT_THAT(outcome(neighbor_with(keys)), HasSubstr(error)) << keys;
  }
  write("key", "a");
  EXPECT_THAT(outcome(neighbor_with("{id: 1, secret: a, secret-file: key}")), HasSubstr("exactly one of"));
}

TEST_F(TcpAo, NoMistakeQuotesASecret) {
  write("key", "s3cret\ns3cret\n");
  const std::string block = "\n      - id: 1\n        ";
  for (const std::string& slip : std::vector<std::string>{
           "s3cret", "[s3cret]", "{id: 1, s3cret}", "{id: 1, secret: a,s3cret}", "{id: 1, secret:s3cret}",
           "{id: 1, key: a,s3cret}", "{id: 1, secret: [s3cret]}", "{id: 1, secret: *s3cret}",
           "{id: 1, secret: s3cret, secret-format: hex}", "{id: 1, secret-file: key}", block + "secret s3cret",
           block + "  secret s3cret", block + "secret: !s3cret x",
           block + "secret:\n        s3cret:", block + "secret: " + std::string(90, 'x') + "s3cret"}) {
    EXPECT_THAT(outcome(neighbor_with(slip)), AllOf(HasSubstr("p.yaml:"), Not(HasSubstr("3cret")))) << slip;
  }
}

TEST_F(TcpAo, KeysThatOneListenerCannotHoldTogetherAreRefused) {
  const std::string range = "range: 192.0.2.0/24, tcp-ao: {id: 1, secret: a}";
  const std::string inside = "address: 192.0.2.2";
  EXPECT_THAT(outcome(both(range, inside)), HasSubstr("give it TCP-AO keys too"));
  EXPECT_THAT(outcome(both(range, inside + ", password: p")), HasSubstr("give it TCP-AO keys too"));
  EXPECT_THAT(outcome(both(range, inside + ", tcp-ao: {id: 1, secret: b}")), HasSubstr("the same key, or other IDs"));
  EXPECT_THAT(outcome(both("range: 192.0.2.0/24, password: p", inside + ", tcp-ao: {id: 1, secret: b}")),
              HasSubstr("Linux cannot mix that with TCP-AO"));
  EXPECT_THAT(outcome(both("interface: a, tcp-ao: {id: 1, secret: a}", "interface: b, tcp-ao: {id: 2, secret: a}")),
              HasSubstr("give both the same"));
  EXPECT_NO_THROW(parse(both(range, inside + ", tcp-ao: [{id: 1, secret: a}, {id: 2, secret: b}]")));
  EXPECT_NO_THROW(parse(both(range, "address: 198.51.100.2")));
  EXPECT_NO_THROW(parse(both("range: 192.0.2.0/24", inside + ", tcp-ao: {id: 1, secret: b}")));
}

}  // namespace
}  // namespace peregrine::test
