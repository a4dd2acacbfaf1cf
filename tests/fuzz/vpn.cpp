#include "peregrine/net/vpn.hpp"

#include "peregrine/wire/labeled_nlri.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {
namespace {

void check_labeled_nlri(net::Family family, wire::LabelRules label_rules, net::Bytes input) {
  net::Reader reader(input);
  net::Writer key;
  net::LabelStack labels;
  if (read_labeled_nlri(reader, facts(family), label_rules, key, labels) != wire::LabeledNlri::good) {
    return;
  }
  require(labels.empty() == label_rules.is_withdrawal, "only an announcement has labels");
  require(parse_key(family, format_key(family, key.view())) == net::copy_of(key.view()), "a key survives as text");

  const wire::LabeledKey route{key.view(), labels};
  require(route.can_be_encoded(), "what has been received can be sent");
  net::Writer out;
  route.write(out);
  net::Reader again(out.view());
  net::Writer same_key;
  net::LabelStack same_labels;
  label_rules.has_multiple_labels = labels.size() > 1;
  require(read_labeled_nlri(again, facts(family), label_rules, same_key, same_labels) == wire::LabeledNlri::good &&
              again.empty() && std::ranges::equal(same_key.view(), key.view()) && same_labels == labels,
          "a route survives being encoded again");
}

template <typename Value>
void check_vpn_text(std::string_view text) {
  allowing_refusal([&] {
    const Value value = Value::parse(text);
    require(Value::parse(value.to_string()) == value, "a value survives as text");
  });
}

// One byte chooses the family and the rules. The rest is read as an NLRI, as a next hop, and as each kind of text.
void run_vpn(net::Bytes input) {
  net::Reader reader(input);
  const uint8_t choice = reader.u8();
  const net::Family family = net::labeled_families[choice % net::labeled_families.size()];
  check_labeled_nlri(family, {(choice & 4) != 0, (choice & 8) != 0}, reader.peek());
  net::Writer scratch;
  require(net::vpn_next_hop.read(reader.peek(), scratch).size() <= reader.remaining(), "a next hop only shrinks");

  const std::string_view text = net::text_of(reader.rest());
  check_vpn_text<net::RouteDistinguisher>(text);
  check_vpn_text<net::RouteTarget>(text);
  check_vpn_text<net::LabelStack>(text);
  allowing_refusal([&] {
    const Buffer key = parse_key(family, text);
    require(parse_key(family, format_key(family, key)) == key, "a key that was typed survives as text");
  });
}

std::vector<Buffer> vpn_seeds() {
  std::vector<Buffer> seeds =
      seeds_of({"0100/200", "12001:db8::/32", "264496:1:10.0.0.0/8", "3192.0.2.1:7 2001:db8::/32", "0rt:64496L:1",
                "20x0003000000000007:10.0.0.0/8"});
  for (const char* digits : {"00 30 000641 0a0001", "09 50 000640 000c81 20010db8", "06 60 800000 0000fbf000000001 0a",
                             "03 78 000641 0001c00002010007 20010db8"}) {
    seeds.push_back(bytes(digits));
  }
  return seeds;
}

}  // namespace

Target vpn_target() {
  return {"vpn", run_vpn, vpn_seeds};
}

}  // namespace peregrine::test
