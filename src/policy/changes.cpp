#include "peregrine/policy/changes.hpp"

#include <algorithm>
#include <ranges>
#include <utility>

#include "peregrine/net/digest.hpp"
#include "peregrine/wire/aigp.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/open.hpp"

namespace peregrine::policy {
namespace {

using wire::AttributeCode;
using wire::AttributeEditor;

// RFC 6996, with the last of each range, which RFC 7300 reserves.
bool is_private(net::Asn asn) {
  return (asn >= 64512 && asn <= 65535) || asn >= 4200000000;
}

// RFC 1997 reserves these. Export adds some of them by itself, unless the route has them.
bool has_reserved_community(net::Bytes communities) {
  for (net::Reader reader(communities); !reader.empty();) {
    if (reader.u32() >> 16 == UINT16_MAX) {
      return true;
    }
  }
  return false;
}

// An EVPN route keeps the version that its next hop has.
void set_next_hop(const std::vector<net::Address>& addresses, net::Family family, AttributeEditor& editor,
                  Chosen& chosen) {
  const auto present = wire::NextHop::decode(editor.value(AttributeCode::next_hop));
  const net::IpVersion version = traits(family).is_evpn && present ? present->address.version : facts(family).version;
  if (const auto address = std::ranges::find(addresses, version, &net::Address::version); address != addresses.end()) {
    editor.replace(AttributeCode::next_hop, [&](net::Writer& out) { address->write(out); });
    chosen.next_hop = true;
  }
}

void prepend_own(int64_t count, const PolicyContext& context, AttributeEditor& editor) {
  for (; count > 0; --count) {
    if (context.prepends_member) {
      editor.prepend_member(context.prepended_asn);
    } else {
      editor.prepend(context.prepended_asn);
    }
  }
}

void add_to_number(AttributeCode code, uint32_t if_absent, int64_t amount, AttributeEditor& editor) {
  const int64_t sum = (editor.has(code) ? net::Reader(editor.value(code)).u32() : if_absent) + amount;
  editor.set_number(code, static_cast<uint32_t>(std::clamp<int64_t>(sum, 0, UINT32_MAX)));
}

template <typename Map>
void map_asns(AttributeEditor& editor, Map map) {
  editor.replace(AttributeCode::as_path,
                 [&](net::Writer& out) { wire::write_mapped(out, editor.value(AttributeCode::as_path), map); });
}

// The community lacks its AS number, which only the context has. Zero stands for none.
void set_link_bandwidth(uint64_t community, net::Asn own_asn, AttributeEditor& editor) {
  editor.remove_extended_communities(wire::is_link_bandwidth);
  if (community != 0) {
    editor.replace(AttributeCode::extended_communities, [&](net::Writer& out) {
      out.bytes(editor.value(AttributeCode::extended_communities));
      out.u64(community | uint64_t{own_asn > UINT16_MAX ? wire::as_trans : own_asn} << 32);
    });
  }
}

Change make_change(Change::Kind kind, decltype(Change::operand) operand, uint64_t operand_digest) {
  return {kind, std::move(operand), net::digest(operand_digest, net::digest(static_cast<uint64_t>(kind)))};
}

Change with_number(Change::Kind kind, int64_t number) {
  return make_change(kind, number, number);
}

Change with_value(Change::Kind kind, Change::Value value) {
  const uint64_t digest = net::digest(value.bytes, static_cast<uint64_t>(value.code));
  return make_change(kind, std::move(value), digest);
}

Change setting_number(AttributeCode code, uint32_t number) {
  net::Writer out;
  out.u32(number);
  return with_value(Change::Kind::set_number, {code, net::copy_of(out.view()), out.size()});
}

Change dropping(AttributeCode code) {
  return change::drop_attributes(wire::AttributeCodeSet().set(static_cast<size_t>(code)));
}

}  // namespace

void Change::apply(const PolicyContext& context, AttributeEditor& editor, Chosen& chosen) const {
  switch (kind) {
    case Kind::parameter:
    case Kind::decide:
      break;
    case Kind::set_number:
    case Kind::origin: {
      const auto& value = std::get<Value>(operand);
      editor.list().set(value.code, value.bytes);
      chosen.med = chosen.med || value.code == AttributeCode::med;
      break;
    }
    case Kind::add_to_med:
      add_to_number(AttributeCode::med, 0, number(), editor);
      chosen.med = true;
      break;
    case Kind::add_to_local_pref:
      add_to_number(AttributeCode::local_pref, wire::default_local_pref, number(), editor);
      break;
    case Kind::weight:
      chosen.weight = static_cast<uint16_t>(number());
      break;
    case Kind::aigp:
      editor.replace(AttributeCode::aigp, [&](net::Writer& out) {
        wire::write_with_aigp_metric(out, editor.value(AttributeCode::aigp), number());
      });
      chosen.aigp = true;
      break;
    case Kind::link_bandwidth:
      set_link_bandwidth(number(), context.local_asn, editor);
      chosen.link_bandwidth = true;
      break;
    case Kind::next_hop:
      set_next_hop(std::get<std::vector<net::Address>>(operand), context.family, editor, chosen);
      break;
    case Kind::prepend: {
      const auto& asns = std::get<std::vector<net::Asn>>(operand);
      std::ranges::for_each(std::views::reverse(asns), [&](net::Asn asn) { editor.prepend(asn); });
      break;
    }
    case Kind::prepend_times:
      prepend_own(number(), context, editor);
      break;
    case Kind::remove_private_asns:
      map_asns(editor, [&](net::Asn asn) { return is_private(asn) && asn != context.kept_private_asn ? 0 : asn; });
      break;
    case Kind::replace_asns: {
      const auto& replacement = std::get<Replacement>(operand);
      map_asns(editor, [&](net::Asn asn) { return replacement.asns.contains(asn) ? replacement.with : asn; });
      break;
    }
    case Kind::add_communities: {
      const auto& value = std::get<Value>(operand);
      editor.add_communities(value.code, value.bytes, value.item_size);
      break;
    }
    case Kind::remove_communities:
      std::get<CommunityPatterns>(operand).remove_from(editor);
      break;
    case Kind::lift_no_export:
      chosen.lifts_no_export = true;
      break;
    case Kind::drop_attributes:
      editor.list().erase(std::get<wire::AttributeCodeSet>(operand));
      break;
    case Kind::rd:
      chosen.rd = {static_cast<uint64_t>(number())};
      break;
  }
}

// Extended communities are left out, because export removes some of them after the policy.
const Change::Value* Change::patchable_value() const {
  const auto* value = std::get_if<Value>(&operand);
  if (value == nullptr || value->bytes.empty() || kind == Kind::origin ||
      value->code == AttributeCode::extended_communities) {
    return nullptr;
  }
  return value->code == AttributeCode::communities && has_reserved_community(value->bytes) ? nullptr : value;
}

bool Change::edits(AttributeCode code) const {
  if (const auto* value = std::get_if<Value>(&operand)) {
    return value->code == code;
  }
  if (const auto* patterns = std::get_if<CommunityPatterns>(&operand)) {
    return patterns->kind().code == code;
  }
  if (const auto* codes = std::get_if<wire::AttributeCodeSet>(&operand)) {
    return codes->test(static_cast<size_t>(code));
  }
  return (kind == Kind::add_to_med && code == AttributeCode::med) ||
         (kind == Kind::add_to_local_pref && code == AttributeCode::local_pref);
}

namespace change {

using Kind = Change::Kind;

Change parameter(size_t index, uint64_t digest) {
  return make_change(Kind::parameter, static_cast<int64_t>(index), net::digest(index, digest));
}

Change decide(Action action) {
  return with_number(Kind::decide, static_cast<int64_t>(action));
}

Change local_pref(uint32_t value) {
  return setting_number(AttributeCode::local_pref, value);
}

Change add_to_local_pref(int64_t amount) {
  return with_number(Kind::add_to_local_pref, amount);
}

Change weight(uint16_t value) {
  return with_number(Kind::weight, value);
}

Change origin(wire::Origin value) {
  return with_value(Kind::origin, {AttributeCode::origin, {static_cast<uint8_t>(value)}, 1});
}

Change med(uint32_t value) {
  return setting_number(AttributeCode::med, value);
}

Change add_to_med(int64_t amount) {
  return with_number(Kind::add_to_med, amount);
}

Change remove_med() {
  return dropping(AttributeCode::med);
}

// RFC 7311 3.4.1: only with our own next hop, which only export can tell.
Change aigp(uint32_t metric) {
  Change result = with_number(Kind::aigp, metric);
  result.only_for_export = true;
  return result;
}

Change link_bandwidth(uint64_t bandwidth, bool is_transitive) {
  const uint64_t community = bandwidth == 0 ? 0 : wire::link_bandwidth_community(0, bandwidth, is_transitive);
  return with_number(Kind::link_bandwidth, static_cast<int64_t>(community));
}

Change next_hop(const std::vector<net::Address>& addresses) {
  uint64_t digest = 0;
  for (const net::Address& address : addresses) {
    digest = net::digest(address.to_string(), digest);
  }
  return make_change(Kind::next_hop, addresses, digest);
}

// A route without a next hop is sent with ours.
Change next_hop_self() {
  Change result = dropping(AttributeCode::next_hop);
  result.only_for_export = true;
  return result;
}

Change prepend(const std::vector<net::Asn>& asns) {
  uint64_t digest = 0;
  for (const net::Asn asn : asns) {
    digest = net::digest(asn, digest);
  }
  return make_change(Kind::prepend, asns, digest);
}

Change prepend_times(size_t count) {
  return with_number(Kind::prepend_times, static_cast<int64_t>(count));
}

Change remove_private_asns() {
  return with_number(Kind::remove_private_asns, 0);
}

Change replace_asns(const NumberSet& asns, net::Asn with) {
  return make_change(Kind::replace_asns, Change::Replacement{asns, with}, net::digest(with, asns.digest()));
}

Change add_communities(const wire::CommunityKind& kind, const net::Buffer& communities) {
  return with_value(Kind::add_communities, {kind.code, communities, kind.size});
}

Change remove_communities(const CommunityPatterns& patterns) {
  return make_change(Kind::remove_communities, patterns, patterns.digest());
}

Change rd(net::RouteDistinguisher value) {
  return with_number(Kind::rd, static_cast<int64_t>(value.value));
}

Change lift_no_export() {
  return with_number(Kind::lift_no_export, 0);
}

Change drop_attributes(const wire::AttributeCodeSet& codes) {
  return make_change(Kind::drop_attributes, codes, net::digest(codes.to_string()));
}

}  // namespace change
}  // namespace peregrine::policy
