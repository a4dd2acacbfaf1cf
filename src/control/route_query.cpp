#include "peregrine/control/route_query.hpp"

#include <algorithm>
#include <exception>

#include <fmt/format.h>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::control {
namespace {

constexpr std::string_view every_family = "all";

std::string_view kind_of(net::Family family) {
  const std::string_view name = facts(family).name;
  return name.starts_with("ipv") ? name.substr(name.find('-') + 1) : name;
}

constexpr auto families_with_rds = net::select_families<net::has_trait<&net::FamilyTraits::has_rd>>();

}  // namespace

std::vector<std::string_view> family_choices() {
  std::vector<std::string_view> choices;
  std::ranges::transform(net::family_table, std::back_inserter(choices), &net::FamilyFacts::name);
  for (const net::Family family : net::all_families) {
    if (std::ranges::count(choices, kind_of(family)) == 0) {
      choices.push_back(kind_of(family));
    }
  }
  choices.push_back(every_family);
  return choices;
}

net::FamilySet parse_families(std::string_view text) {
  const std::vector<std::string_view> choices = family_choices();
  const std::string_view choice = choices[net::parse_choice(text, choices)];
  net::FamilySet families;
  for (const net::Family family : net::all_families) {
    families.set(family, choice == every_family || choice == facts(family).name || choice == kind_of(family));
  }
  return families;
}

RouteQuery::RouteQuery(const Request& request)
    : RouteQuery(request.find("prefix"), request.find("family"), request.find("rd")) {
  if (request.find("vni") || request.find("evpn-type")) {
    families_ = families({net::Family::evpn});
  }
}

RouteQuery::RouteQuery(Text subject, Text family, Text rd) {
  if (family) {
    families_ = parse_families(*family);
  }
  if (rd) {
    rd_ = net::RouteDistinguisher::parse(*rd);
    families_ = families(net::FamilySet::all()) & net::FamilySet(families_with_rds);
    if (families_->empty()) {
      throw net::InvalidValue(family.value_or(""), "a family with route distinguishers, which 'rd' needs");
    }
  }
  if (subject) {
    read_subject(*subject);
  }
}

// What can be read as a prefix is one, although an IPv6 prefix may also look like an RD and a shorter one.
void RouteQuery::read_subject(std::string_view text) {
  if (mac_ = net::MacAddress::parse_if_valid(text); mac_) {
    if (!families({net::Family::evpn}).contains(net::Family::evpn)) {
      throw net::InvalidValue("only EVPN routes have a MAC; leave out 'family'");
    }
    families_ = {net::Family::evpn};
    return;
  }
  try {
    prefix_ = net::Prefix::parse_or_host(text);
    is_address_ = text.find('/') == std::string_view::npos;
  } catch (const net::InvalidValue&) {
    read_keys(text);
    if (keys_.empty()) {
      throw;
    }
  }
}

// It finds none, and leaves the error to the caller, if nothing shows that the text was meant as a key.
void RouteQuery::read_keys(std::string_view text) {
  const bool is_rule = net::looks_like_flow_rule(text);
  const auto likely_version = text.find("::") != std::string_view::npos ? net::IpVersion::v6 : net::IpVersion::v4;
  std::exception_ptr error;
  net::FamilySet readable;
  for (const net::Family family : families(net::FamilySet::all()).members()) {
    try {
      if (!has_plain_prefixes(facts(family))) {
        const auto key = net::RouteKey::parse(family, text);
        keys_[family] = {key, key.to_string()};
        readable.insert(family);
      }
    } catch (const net::InvalidValue&) {
      const bool was_meant = is_rule ? traits(family).is_flowspec : has_families() && !rd_;
      error = was_meant && (!error || facts(family).version == likely_version) ? std::current_exception() : error;
    }
  }
  if (keys_.empty()) {
    if (error) {
      std::rethrow_exception(error);
    }
    return;
  }
  families_ = readable;
  const net::RouteKey& key = keys_.begin()->second.key;
  if (const auto rd = key.rd()) {
    if (!has_rd_of(key.family, key.bytes)) {
      throw net::InvalidValue(fmt::format("{} has another RD than 'rd' gives", key.to_string()));
    }
    rd_ = rd;
    prefix_ =
        key.prefix != net::no_evpn_prefix() || !traits(key.family).is_evpn ? std::optional(key.prefix) : std::nullopt;
  }
}

bool RouteQuery::fits(net::Family family) const {
  if (!keys_.empty()) {
    return keys_.contains(family);
  }
  return !prefix_ || traits(family).is_evpn ||
         (prefix_->version() == facts(family).version && !traits(family).is_rt_constraint);
}

std::optional<net::RouteKey> RouteQuery::key_in(net::Family family) const {
  if (const auto known = keys_.find(family); known != keys_.end()) {
    return known->second.key;
  }
  if (!prefix_ || !fits(family) || traits(family).is_evpn) {
    return std::nullopt;
  }
  try {
    return net::RouteKey::parse(family, (rd_ ? rd_->to_string() + " " : "") + prefix_->to_string());
  } catch (const net::InvalidValue&) {
    return std::nullopt;
  }
}

bool RouteQuery::has_rd_of(net::Family family, net::Bytes key) const {
  const auto rd = rd_ ? net::rd_in(family, key) : std::nullopt;
  return !rd_ || (rd && rd->value == rd_->value);
}

// Keys are compared as text, since a neighbor may spend more octets on a rule's values than we would.
bool RouteQuery::matches(net::Family family, const net::Prefix& prefix, net::Bytes key) const {
  if (!fits(family) || !has_rd_of(family, key)) {
    return false;
  }
  if (const auto known = keys_.find(family); known != keys_.end()) {
    return prefix == known->second.key.prefix && !key.empty() && net::format_key(family, key) == known->second.text;
  }
  if (mac_) {
    return !key.empty() && net::EvpnKey::of(key).mac == *mac_ && net::EvpnKey::of(key).type == net::EvpnType::mac_ip;
  }
  return !prefix_ || (is_address_ ? prefix.contains(*prefix_) : prefix == *prefix_);
}

KeySearch::KeySearch(const std::deque<const rib::Table*>& tables, RouteQuery query) : query_(std::move(query)) {
  std::ranges::copy_if(tables, std::back_inserter(tables_),
                       [this](const rib::Table* table) { return query_.fits(table->family()) && !probe(*table); });
}

bool KeySearch::probe(const rib::Table& table) {
  const std::optional<net::RouteKey> key = query_.key_in(table.family());
  if (!key || table.facts().traits.is_flowspec || (query_.is_address() && !table.has_plain_prefixes())) {
    return false;
  }
  found_.insert(*key);
  for (unsigned length = 0; query_.is_address() && length < key->prefix.length(); ++length) {
    found_.insert({table.family(), net::Prefix(key->prefix.address(), length)});
  }
  return true;
}

bool KeySearch::step() {
  constexpr size_t work_per_step = 16384;
  constexpr size_t work_per_match = 16;
  for (size_t work = 0; !tables_.empty() && work < work_per_step; ++work) {
    const rib::Table& table = *tables_.front();
    if (cursor_ >= table.id_limit()) {
      tables_.pop_front();
      cursor_ = 0;
      continue;
    }
    const auto id = static_cast<rib::PrefixId>(cursor_++);
    work += table.facts().traits.is_flowspec ? work_per_match : 0;  // each may have to be formatted
    if (!table.paths(id).empty() && query_.matches(table.family(), table.prefix(id), table.key(id))) {
      found_.insert(table.route_key(id));
      work += work_per_match;
    }
  }
  return !tables_.empty();
}

// A packet meets every rule that covers its destination, and not only the longest. Which EVPN routes compete depends on
// the VRF.
std::optional<KeySearch::Rivals> KeySearch::next() {
  if (found_.empty()) {
    return std::nullopt;
  }
  Rivals rivals{std::move(found_.extract(found_.begin()).value())};
  const auto is_rival = [&](const net::RouteKey& key) {
    return query_.is_address() && !traits(key.family).is_flowspec && !traits(key.family).is_evpn &&
           key.family == rivals.front().family && key.rd() == rivals.front().rd();
  };
  while (!found_.empty() && is_rival(*found_.begin())) {
    rivals.push_back(std::move(found_.extract(found_.begin()).value()));
  }
  return rivals;
}

}  // namespace peregrine::control
