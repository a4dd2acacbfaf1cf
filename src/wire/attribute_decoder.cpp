#include "peregrine/wire/attribute_decoder.hpp"

#include <algorithm>

#include "peregrine/net/hot_path.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::wire {
namespace {

constexpr uint8_t category_bits = flag::optional | flag::transitive;

bool carries_nlri(AttributeCode code) {
  return code == AttributeCode::mp_reach_nlri || code == AttributeCode::mp_unreach_nlri;
}

Notification quoting(ErrorCode error, const AttributeDecoder::Received& attribute) {
  return {error, net::copy_of(attribute.whole)};
}

}  // namespace

PEREGRINE_HOT_PATH void AttributeDecoder::decode(net::Bytes attributes, bool uses_next_hop) {
  list_.clear();
  seen_.reset();
  attribute_count_ = 0;
  next_hop_ = {};
  mp_reach_.reset();
  mp_unreach_.reset();
  faults_.clear();

  for (net::Reader reader(attributes); !reader.empty();) {
    const net::Bytes start = reader.peek();
    const Received attribute{Attribute::read(reader), start.first(start.size() - reader.remaining())};
    ++attribute_count_;
    if (!reader.ok()) {
      // RFC 7606 4, and 3 j: routes that cannot be found cannot be treated as withdrawn.
      report({Cause::attribute_overrun,
              carries_nlri(attribute.code) ? Handling::session_reset : Handling::treat_as_withdraw, std::nullopt,
              Notification{error::malformed_attribute_list, {}}});
    } else if (uses_next_hop || attribute.code != AttributeCode::next_hop) {
      take(attribute);
    }
  }
  bool had_set = false;
  if (!options_.four_octet_as) {
    had_set =
        path_has_set(list_.value(AttributeCode::as_path), 2) || path_has_set(list_.value(AttributeCode::as4_path));
    translator_.widen(list_);
  }
  check_path(had_set);
  remove_duplicate_large_communities();
}

void AttributeDecoder::take(const Received& attribute) {
  const AttributeCode code = attribute.code;
  const auto bit = static_cast<size_t>(code);
  if (seen_[bit]) {  // RFC 7606 3 g
    report({Cause::duplicate_attribute, carries_nlri(code) ? Handling::session_reset : Handling::attribute_discard,
            code, Notification{error::malformed_attribute_list, {}}});
    return;
  }
  seen_[bit] = true;
  const AttributeRule* rule = find_rule(code);
  if (rule == nullptr) {
    take_unknown(attribute);
  } else if (!is_expected(*rule)) {
    report({Cause::unexpected_attribute, Handling::attribute_discard, code, std::nullopt});
  } else if (!is_well_formed(attribute, *rule)) {
    return;
  } else if (code == AttributeCode::mp_reach_nlri) {
    mp_reach_ = attribute;
  } else if (code == AttributeCode::mp_unreach_nlri) {
    mp_unreach_ = attribute;
  } else if (code == AttributeCode::next_hop) {
    next_hop_ = attribute.value;
  } else {
    const uint8_t partial = rule->flags == category_bits ? attribute.flags & flag::partial : 0;
    list_.insert({static_cast<uint8_t>(rule->flags | partial), code, attribute.value});
  }
}

// RFC 4271 5: a transitive one goes on with Partial set, and a non-transitive one is quietly ignored.
void AttributeDecoder::take_unknown(const Received& attribute) {
  if ((attribute.flags & flag::optional) == 0) {
    report({Cause::unknown_well_known, Handling::session_reset, attribute.code,
            quoting(error::unrecognized_well_known_attribute, attribute)});
  } else if ((attribute.flags & flag::transitive) != 0) {
    list_.insert({category_bits | flag::partial, attribute.code, attribute.value});
    made_partial_[static_cast<size_t>(attribute.code)] = (attribute.flags & flag::partial) == 0;
  }
}

void AttributeDecoder::restore_vpn_attribute_flags() {
  // PMSI Tunnel (RFC 6514), Tunnel Encapsulation (RFC 9012), Prefix-SID (RFC 8669, RFC 9252) and ATTR_SET (RFC 6368).
  for (const AttributeCode code : {pmsi_tunnel, AttributeCode{23}, AttributeCode{40}, AttributeCode{128}}) {
    if (const Attribute* attribute = list_.find(code);
        attribute != nullptr && made_partial_[static_cast<size_t>(code)]) {
      const net::Bytes value = attribute->value;
      list_.erase(code);
      list_.insert({category_bits, code, value});
    }
  }
}

bool AttributeDecoder::is_expected(const AttributeRule& rule) const {
  if (rule.scope == Scope::internal) {
    return options_.internal || (options_.in_confederation && rule.code == AttributeCode::local_pref);  // RFC 5065 5.2
  }
  return rule.scope == Scope::any || !options_.four_octet_as;
}

bool AttributeDecoder::is_well_formed(const Received& attribute, const AttributeRule& rule) {
  const auto malformed = [&](Cause cause, Handling handling, ErrorCode error) {
    // RFC 6793 6, RFC 7311 3.2: discarded, whatever is wrong and however strict we are.
    if (rule.scope == Scope::two_octet || rule.code == AttributeCode::aigp) {
      report({cause, Handling::attribute_discard, rule.code, std::nullopt});
    } else {
      // RFC 4271 6.3 quotes the attribute in all of these but one.
      report({cause, handling, rule.code,
              error == error::malformed_as_path ? Notification{error, {}} : quoting(error, attribute)});
    }
    return false;
  };

  // RFC 7606 3 c looks at two bits. RFC 4271 4.3 also forbids Partial, except on optional transitive attributes.
  const bool checks_partial = options_.strict && rule.flags != category_bits;
  if ((attribute.flags & (category_bits | (checks_partial ? flag::partial : 0))) != rule.flags) {
    return malformed(Cause::attribute_flags, std::max(rule.when_malformed, Handling::treat_as_withdraw),
                     error::attribute_flags);
  }
  if (!rule.length.allows(attribute.value.size())) {
    return malformed(Cause::attribute_length, rule.when_malformed,
                     carries_nlri(rule.code) ? error::optional_attribute : error::attribute_length);
  }
  if (const auto cause = check_value(attribute, rule)) {
    return malformed(*cause, rule.when_malformed,
                     cause == Cause::attribute_length ? error::attribute_length : rule.check_error);
  }
  return true;
}

std::optional<Cause> AttributeDecoder::check_value(const Received& attribute, const AttributeRule& rule) const {
  const size_t asn_size = options_.four_octet_as ? 4 : 2;
  const auto cause = rule.check != nullptr ? rule.check(attribute.value, asn_size) : std::nullopt;
  if (cause || rule.code != AttributeCode::as_path || options_.is_recorded) {
    return cause;
  }
  // RFC 5065 5.
  if (!options_.in_confederation) {
    return path_has_confederation(attribute.value, asn_size) ? std::optional(Cause::confederation_segment)
                                                             : std::nullopt;
  }
  net::Reader reader(attribute.value);
  const bool is_in_order = options_.internal || Segment::read(reader, asn_size).type == SegmentType::confed_sequence;
  return is_in_order ? std::nullopt : std::optional(Cause::attribute_value);
}

void AttributeDecoder::check_path(bool had_set) {
  const Attribute* path = list_.find(AttributeCode::as_path);
  if (path == nullptr) {
    return;
  }
  if (options_.required_first_as && sender_as(path->value) != *options_.required_first_as) {
    report({Cause::first_as, Handling::reject_on_import, path->code, Notification{error::malformed_as_path, {}}});
  }
  // RFC 9774 3. One that the merging of AS4_PATH has hidden must be acted on here.
  if (const bool has_set = path_has_set(path->value); !options_.allow_as_set && (has_set || had_set)) {
    report(
        {Cause::as_set, has_set ? Handling::reject_on_import : Handling::treat_as_withdraw, path->code, std::nullopt});
  }
}

// RFC 8092 3: the receiver silently removes them.
void AttributeDecoder::remove_duplicate_large_communities() {
  if (!seen_[static_cast<size_t>(AttributeCode::large_communities)]) {
    return;
  }
  const net::Bytes received = list_.value(AttributeCode::large_communities);
  large_communities_.clear();
  write_distinct(large_communities_, received, large_communities.size);
  if (large_communities_.size() < received.size()) {
    list_.set(AttributeCode::large_communities, large_communities_.view());
  }
}

// RFC 7606 3 d. One that came but was malformed has its own fault already.
void AttributeDecoder::require(AttributeCode code, bool present) {
  if (!present && routes_are_usable()) {
    report({Cause::missing_attribute, Handling::treat_as_withdraw, code,
            Notification{error::missing_well_known_attribute, {static_cast<uint8_t>(code)}}});
  }
}

void AttributeDecoder::write_canonical(net::Writer& out, net::Bytes next_hop) {
  list_.set(AttributeCode::next_hop, next_hop);
  write_list(out);
  require(AttributeCode::next_hop, !next_hop.empty());
}

// The same UPDATE may have had other routes, with one.
void AttributeDecoder::write_canonical_without_next_hop(net::Writer& out) {
  list_.erase(AttributeCode::next_hop);
  write_list(out);
}

void AttributeDecoder::write_list(net::Writer& out) {
  require(AttributeCode::origin, list_.find(AttributeCode::origin) != nullptr);
  require(AttributeCode::as_path, list_.find(AttributeCode::as_path) != nullptr);
  out.clear();
  if (!routes_are_usable()) {
    return;
  }
  if (list_.most_encoded_size() <= max_canonical_size) {
    list_.write(out);
  } else {
    report({Cause::attributes_too_large, Handling::treat_as_withdraw, std::nullopt, std::nullopt});
  }
}

void AttributeDecoder::write_canonical_multiprotocol(net::Writer& out, net::Bytes next_hop) {
  NextHop tidy;  // with value_or(), GCC 12 takes it for uninitialized
  if (const auto decoded = NextHop::decode(next_hop)) {
    tidy = *decoded;
  }
  // Speakers fill the half that they have no address for with zeros, or with the other half.
  if (tidy.link_local && !tidy.link_local->is_v6_link_local()) {
    tidy.link_local.reset();
  }
  if (tidy.link_local && (tidy.address.is_unspecified() || tidy.address.is_v6_link_local())) {
    tidy = {*tidy.link_local, std::nullopt};
  }
  if (!(tidy.link_local ? tidy.address : tidy.address.unmapped()).is_host() && mp_reach_) {
    report({Cause::attribute_value, Handling::treat_as_withdraw, AttributeCode::next_hop,
            quoting(error::optional_attribute, *mp_reach_)});
  }
  multiprotocol_next_hop_.clear();
  tidy.write(multiprotocol_next_hop_);
  write_canonical(out, multiprotocol_next_hop_.view());
}

void AttributeDecoder::report(Fault fault) {
  if (options_.strict && fault.notification) {
    fault.handling = Handling::session_reset;
  }
  faults_.push_back(std::move(fault));
}

void AttributeDecoder::escalate_to_reset() {
  for (Fault& fault : faults_) {
    if (fault.handling == Handling::treat_as_withdraw && fault.notification) {
      fault.handling = Handling::session_reset;
    }
  }
}

const Fault* AttributeDecoder::worst_fault() const {
  return faults_.empty() ? nullptr : &*std::ranges::max_element(faults_, {}, &Fault::handling);
}

bool AttributeDecoder::routes_are_usable() const {
  const Fault* worst = worst_fault();
  return worst == nullptr || worst->handling < Handling::treat_as_withdraw;
}

}  // namespace peregrine::wire
