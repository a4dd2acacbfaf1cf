#include "peregrine/wire/update_decoder.hpp"

#include "peregrine/net/hot_path.hpp"
#include "peregrine/wire/evpn.hpp"
#include "peregrine/wire/flow_actions.hpp"
#include "peregrine/wire/labeled_nlri.hpp"

namespace peregrine::wire {

Update UpdateDecoder::decode(net::Bytes body) {
  for (Field& field : fields_) {
    field.nlri.clear();
    field.attributes.clear();
    field.keys.clear();
  }
  run_count_ = 0;
  net::Reader reader(body);
  const net::Bytes withdrawn = reader.take(reader.u16());
  const net::Bytes attributes = reader.take(reader.u16());
  const net::Bytes announced = reader.rest();
  attributes_.decode(attributes, !announced.empty());
  if (!reader.ok()) {  // RFC 7606 3 b
    attributes_.report({Cause::field_lengths, Handling::session_reset, std::nullopt,
                        Notification{error::malformed_attribute_list, {}}});
    return result(std::nullopt);
  }

  read_classic(fields_[withdrawn_routes], withdrawn);
  read_classic(fields_[classic_nlri], announced);
  if (!fields_[classic_nlri].nlri.empty()) {
    attributes_.write_canonical(fields_[classic_nlri].attributes, attributes_.next_hop());
  }
  const auto& unreach = attributes_.mp_unreach();
  const auto& reach = attributes_.mp_reach();
  const std::optional<net::Family> emptied_family = unreach ? read_mp_unreach(*unreach) : std::nullopt;
  const bool reaches = reach && read_mp_reach(*reach);
  if (announced.empty() && !reaches) {
    attributes_.escalate_to_reset();  // RFC 7606 5.2: the routes may be hidden in what is malformed.
  }
  ignore_multicast_prefixes(fields_[classic_nlri]);
  ignore_multicast_prefixes(fields_[mp_reach]);

  // RFC 4724 2.
  if (withdrawn.empty() && announced.empty() && attributes_.attribute_count() <= 1) {
    return result(attributes.empty() ? net::Family::ipv4_unicast : emptied_family);
  }
  return result(std::nullopt);
}

// False if they are malformed (RFC 7606 5.3).
PEREGRINE_HOT_PATH bool UpdateDecoder::read_prefixes(Field& field, std::optional<net::Family> family,
                                                     net::Bytes prefixes) {
  if (prefixes.empty()) {
    return true;
  }
  const DecodeOptions& options = attributes_.options();
  if (!family || !options.families.contains(*family)) {
    attributes_.report({Cause::family_not_negotiated, Handling::ignore_routes, std::nullopt, std::nullopt});
    return true;
  }
  field.family = *family;
  if (!has_plain_prefixes(facts(*family, *families_))) [[unlikely]] {
    const net::FamilyTraits& kind = facts(*family, *families_).traits;
    if (kind.is_evpn) {
      return read_evpn_keys(field, prefixes);
    }
    return kind.has_labels ? read_labeled_keys(field, prefixes) : read_keys(field, prefixes);
  }
  const net::IpVersion version = facts(*family).version;
  for (net::Reader reader(prefixes); !reader.empty();) {
    const uint32_t path_id = options.path_ids.contains(*family) ? reader.u32() : 0;
    const auto prefix = read_prefix(reader, version);
    if (!prefix) {
      return false;
    }
    field.nlri.push_back({*prefix, path_id});
  }
  return true;
}

bool UpdateDecoder::read_keys(Field& field, net::Bytes nlri) {
  const net::FamilyFacts& row = facts(field.family, *families_);
  bool ignores_any = false;
  for (net::Reader reader(nlri); !reader.empty();) {
    const uint32_t path_id = attributes_.options().path_ids.contains(field.family) ? reader.u32() : 0;
    const auto key_at = static_cast<uint32_t>(field.keys.size());
    field.keys.u16(0);
    if (!row.nlri->read(reader, row.version, field.keys) || !reader.ok()) {
      return false;
    }
    const net::Bytes key = field.keys.view().subspan(key_at + 2);
    if (key.empty()) {
      field.keys.truncate(key_at);
      ignores_any = true;
      continue;
    }
    field.keys.patch_u16(key_at, key.size());
    field.nlri.push_back({row.nlri->prefix_of(key, row.version), path_id, key_at});
  }
  if (ignores_any) {
    attributes_.report(
        {Cause::malformed_route, Handling::ignore_routes, std::nullopt, Notification{error::optional_attribute, {}}});
  }
  return true;
}

[[gnu::noinline]] bool UpdateDecoder::read_labeled_keys(Field& field, net::Bytes nlri) {
  const net::FamilyFacts& row = facts(field.family, *families_);
  const DecodeOptions& options = attributes_.options();
  const LabelRules label_rules{&field == &fields_[mp_unreach], options.multiple_labels.contains(field.family)};
  bool has_too_many_labels = false;
  for (net::Reader reader(nlri); !reader.empty();) {
    const uint32_t path_id = options.path_ids.contains(field.family) ? reader.u32() : 0;
    net::LabelStack labels;
    key_.clear();
    const LabeledNlri outcome = read_labeled_nlri(reader, row, label_rules, key_, labels);
    if (outcome == LabeledNlri::malformed) {
      return false;
    }
    has_too_many_labels |= outcome == LabeledNlri::too_many_labels;
    field.nlri.push_back(
        {row.nlri->prefix_of(key_.view(), row.version), path_id, append_key(field.keys, key_.view(), labels)});
  }
  if (has_too_many_labels) {  // RFC 8277 2.1
    attributes_.report({Cause::too_many_labels, Handling::treat_as_withdraw, std::nullopt, std::nullopt});
  }
  return true;
}

// RFC 7606 5.4: a route of an unknown type is discarded. So is one whose key cannot be read, since none has been
// stored.
[[gnu::noinline]] bool UpdateDecoder::read_evpn_keys(Field& field, net::Bytes nlri) {
  using enum net::EvpnNlri;
  const bool is_withdrawal = &field == &fields_[mp_unreach];
  bool has_unknown = false;
  bool has_malformed = false;
  for (net::Reader reader(nlri); !reader.empty();) {
    const uint32_t path_id = attributes_.options().path_ids.contains(field.family) ? reader.u32() : 0;
    key_.clear();
    evpn_fields_.clear();
    const net::EvpnNlri outcome = net::read_evpn_nlri(reader, key_, evpn_fields_);
    if (outcome == malformed) {
      return false;
    }
    has_unknown |= outcome == unknown_type;
    has_malformed |= outcome == bad_key || (outcome == bad_fields && !is_withdrawal);
    if (!key_.empty()) {
      Field& into = is_withdrawal ? field : run_with(evpn_fields_.view(), outcome == bad_fields);
      into.nlri.push_back({net::EvpnKey::of(key_.view()).prefix(), path_id, append_key(into.keys, key_.view())});
    }
  }
  if (has_unknown || has_malformed) {
    attributes_.report({Cause::malformed_route, Handling::ignore_routes, std::nullopt,
                        has_malformed ? std::optional(Notification{error::optional_attribute, {}}) : std::nullopt});
  }
  return true;
}

UpdateDecoder::Run& UpdateDecoder::run_with(net::Bytes fields, bool is_withdrawn) {
  if (run_count_ > 0) {
    if (Run& last = runs_[run_count_ - 1];
        last.is_withdrawn == is_withdrawn && std::ranges::equal(last.fields.view(), fields)) {
      return last;
    }
  }
  runs_.resize(std::max(runs_.size(), run_count_ + 1));
  Run& run = runs_[run_count_++];
  run.family = fields_[mp_reach].family;
  run.is_withdrawn = is_withdrawn;
  run.nlri.clear();
  run.keys.clear();
  run.fields.clear();
  run.fields.bytes(fields);
  return run;
}

[[gnu::noinline]] void UpdateDecoder::write_runs() {
  if (!editor_) {
    editor_ = std::make_unique<AttributeEditor>();
  }
  const net::Bytes shared = fields_[mp_reach].attributes.view();
  for (Run& run : std::span(runs_).first(run_count_)) {
    const bool is_usable = attributes_.routes_are_usable() && !run.is_withdrawn &&
                           write_with_evpn_fields(*editor_, shared, run.fields.view(), run.attributes);
    routes_.push_back({run.family, run.nlri, is_usable ? run.attributes.view() : net::Bytes(), run.keys.view()});
  }
}

// Empty if it is malformed.
net::Bytes UpdateDecoder::read_next_hop(net::Family family, net::Bytes field) {
  const net::FamilyFacts& row = facts(family, *families_);
  next_hop_.clear();
  const net::Bytes addresses = row.next_hop->read(field, next_hop_);
  const bool is_extended =
      (attributes_.options().extended_next_hop.contains(family) && row.traits.takes_ipv6_next_hops) ||
      !row.traits.has_ip_version();
  return is_next_hop_size(row.version, addresses.size(), is_extended) ? addresses : net::Bytes();
}

void UpdateDecoder::read_classic(Field& field, net::Bytes prefixes) {
  if (!read_prefixes(field, net::Family::ipv4_unicast, prefixes)) {
    attributes_.report(
        {Cause::malformed_nlri, Handling::session_reset, std::nullopt, Notification{error::invalid_network_field, {}}});
  }
}

// Returns the family if the attribute holds no prefix.
std::optional<net::Family> UpdateDecoder::read_mp_unreach(const AttributeDecoder::Received& attribute) {
  net::Reader reader(attribute.value);
  const auto family = read_family(reader);
  if (!read_prefixes(fields_[mp_unreach], family, reader.peek())) {
    report_bad_multiprotocol(attribute, Cause::malformed_nlri);
  }
  return reader.empty() ? family : std::nullopt;
}

// Returns whether the attribute holds any prefix.
bool UpdateDecoder::read_mp_reach(const AttributeDecoder::Received& attribute) {
  net::Reader reader(attribute.value);
  const auto family = read_family(reader);
  const net::Bytes next_hop_field = reader.take(reader.u8());
  reader.skip(1);
  Field& field = fields_[mp_reach];
  const bool negotiated = family && attributes_.options().families.contains(*family);
  const net::Bytes next_hop = negotiated ? read_next_hop(*family, next_hop_field) : net::Bytes();
  const bool needs_next_hop = negotiated && !facts(*family, *families_).traits.is_flowspec;
  if (!reader.ok() || (needs_next_hop && next_hop.empty())) {  // RFC 7606 7.11
    report_bad_multiprotocol(attribute, Cause::attribute_value);
  } else if (!read_prefixes(field, family, reader.peek())) {
    report_bad_multiprotocol(attribute, Cause::malformed_nlri);
  } else if (!field.nlri.empty() || run_count_ > 0) {
    if (facts(field.family, *families_).traits.has_labels || run_count_ > 0) {
      attributes_.restore_vpn_attribute_flags();
    }
    write_reached_attributes(field, next_hop);
  }
  return !reader.empty();
}

// RFC 8955 4: a rule's next hop is ignored. But one kind of redirect would be lost without it.
void UpdateDecoder::write_reached_attributes(Field& field, net::Bytes next_hop) {
  const auto is_redirect = [&] {
    const auto decoded = NextHop::decode(next_hop);
    return decoded && decoded->address.is_host() &&
           redirects_to_next_hop(attributes_.value(AttributeCode::extended_communities));
  };
  if (!facts(field.family, *families_).traits.is_flowspec || is_redirect()) {
    attributes_.write_canonical_multiprotocol(field.attributes, next_hop);
  } else {
    attributes_.write_canonical_without_next_hop(field.attributes);
  }
}

// RFC 4760 7.
void UpdateDecoder::report_bad_multiprotocol(const AttributeDecoder::Received& attribute, Cause cause) {
  attributes_.report({cause, Handling::session_reset,
                      cause == Cause::malformed_nlri ? std::nullopt : std::optional(attribute.code),
                      Notification{error::optional_attribute, net::copy_of(attribute.whole)}});
}

// RFC 4271 6.3: logged and ignored.
void UpdateDecoder::ignore_multicast_prefixes(Field& field) {
  if (!facts(field.family, *families_).traits.has_group_prefixes &&
      std::erase_if(field.nlri, [](const Nlri& nlri) { return nlri.prefix.is_multicast(); }) > 0) {
    attributes_.report({Cause::multicast_prefix, Handling::ignore_routes, std::nullopt, std::nullopt});
  }
}

Update UpdateDecoder::result(std::optional<net::Family> end_of_rib) {
  Update update{.faults = attributes_.faults(), .worst_fault = attributes_.worst_fault()};
  if (update.resets_session()) {
    return update;
  }
  const bool usable = attributes_.routes_are_usable();
  routes_.clear();
  for (const Field& field : fields_) {
    if (!field.nlri.empty()) {
      routes_.push_back({field.family, field.nlri, usable ? field.attributes.view() : net::Bytes(), field.keys.view()});
    }
  }
  if (run_count_ > 0) [[unlikely]] {
    write_runs();
  }
  update.routes = routes_;
  update.end_of_rib = end_of_rib;
  return update;
}

}  // namespace peregrine::wire
