// The routes that a command or a page asks about, in any family: by prefix, by address or by the text of a key.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "peregrine/control/request.hpp"
#include "peregrine/net/route_key.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::control {

// What `--family` takes: the families, their kinds without an IP version, such as "vpn", and "all".
std::vector<std::string_view> family_choices();
// Throws InvalidValue.
net::FamilySet parse_families(std::string_view text);

class RouteQuery {
 public:
  using Text = std::optional<std::string_view>;

  // Both throw InvalidValue. The second reads `prefix`, `family` and `rd`, and what implies a family.
  RouteQuery(Text subject, Text family, Text rd);
  explicit RouteQuery(const Request& request);

  // Those that were named, or that the RD or the subject implies. Otherwise `usual`.
  net::FamilySet families(net::FamilySet usual) const { return families_.value_or(usual); }
  bool has_families() const { return families_.has_value(); }

  bool has_subject() const { return prefix_ || mac_ || !keys_.empty(); }
  // Of the subject, unless that is a rule, a membership or a MAC. An address is a prefix of one host.
  const std::optional<net::Prefix>& prefix() const { return prefix_; }
  bool is_address() const { return is_address_; }
  const std::optional<net::RouteDistinguisher>& rd() const { return rd_; }

  // Whether the subject can be a route of the family.
  bool fits(net::Family family) const;
  // The one key that it stands for there, as far as its text tells.
  std::optional<net::RouteKey> key_in(net::Family family) const;

  bool has_rd_of(net::Family family, net::Bytes key) const;
  // Whether the route is the subject, or covers the address. A prefix stands for its routes under every RD, and for the
  // rules with that destination. `key` is empty for a plain prefix.
  bool matches(net::Family family, const net::Prefix& prefix, net::Bytes key) const;

 private:
  struct Key {
    net::RouteKey key;
    std::string text;
  };

  void read_subject(std::string_view text);
  void read_keys(std::string_view text);

  std::optional<net::FamilySet> families_;
  std::optional<net::Prefix> prefix_;
  std::optional<net::MacAddress> mac_;
  bool is_address_ = false;
  std::optional<net::RouteDistinguisher> rd_;
  std::map<net::Family, Key> keys_;  // in each family that can read a subject that is no prefix
};

// Finds the keys that a query's subject may stand for, in steps, since no table has an index by prefix across its RDs.
class KeySearch {
 public:
  // Those that compete to be an address's longest match, with the longest last. Any other key stands alone.
  using Rivals = std::vector<net::RouteKey>;

  KeySearch(const std::deque<const rib::Table*>& tables, RouteQuery query);

  // True while there is more to do.
  bool step();

  // Afterwards, in the order of listings. They may have no routes.
  std::optional<Rivals> next();

 private:
  // False if the table must be walked instead.
  bool probe(const rib::Table& table);

  RouteQuery query_;
  std::deque<const rib::Table*> tables_;  // that are yet to be walked
  size_t cursor_ = 0;
  std::set<net::RouteKey> found_;
};

}  // namespace peregrine::control
