#include "peregrine/mrt/decoder.hpp"

#include <algorithm>

#include "peregrine/wire/labeled_nlri.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/open.hpp"
#include "subtypes.hpp"

namespace peregrine::mrt {
namespace {

// A record is taken in one step, and the decision among paths that tie takes quadratic time.
constexpr size_t most_entries = 2048;

constexpr const char* other_family = "a family other than those that Peregrine carries";
constexpr const char* unknown_subtype = "a record of an unknown subtype";

void expect(bool holds, const char* otherwise) {
  if (!holds) {
    throw BadFile(otherwise);
  }
}

void expect_whole(const net::Reader& body) {
  expect(body.ok(), "it is shorter than its fields");
}

net::IpVersion version_of_afi(uint16_t afi) {
  expect(afi == 1 || afi == 2, "its address family is neither IPv4 nor IPv6");
  return afi == 1 ? net::IpVersion::v4 : net::IpVersion::v6;
}

Peer unidentified_peer(const net::Address& address, net::Asn asn) {
  return {address, asn, address.is_v4() ? address.v4_bits() : static_cast<uint32_t>(address.low)};
}

// A dump shows a RIB, in which any route may have a LOCAL_PREF. Sets are evaluated when routes are imported.
wire::DecodeOptions table_options(bool four_octet_as) {
  return {.four_octet_as = four_octet_as, .internal = true, .allow_as_set = true, .is_recorded = true};
}

// RFC 6396 4.3.4 leaves only the next hop in MP_REACH_NLRI, but many writers store the whole attribute.
net::Bytes next_hop_of_entry(net::Bytes mp_reach) {
  net::Reader reader(mp_reach);
  if (mp_reach.size() != mp_reach[0] + size_t{1}) {
    reader.skip(3);
  }
  return reader.take(reader.u8());
}

bool has_whole_entries(net::Reader body, bool path_ids) {
  for (size_t entries = body.u16(); entries > 0 && body.ok(); --entries) {
    body.skip(path_ids ? 10 : 6);
    body.skip(body.u16());
  }
  return body.ok() && body.empty();
}

}  // namespace

Decoder::Decoder(Sink& sink) : sink_(sink), entry_decoder_({}), update_decoder_({}) {}

void Decoder::decode(const Record& record) {
  net::Reader body(record.body);
  record_timestamp_ = record.timestamp;
  switch (record.type) {
    case RecordType::table_dump:
      decode_table_dump(record.subtype, body);
      break;
    case RecordType::table_dump_v2:
      decode_table_dump_v2(record.subtype, body);
      break;
    case RecordType::bgp4mp_et:
      body.skip(4);  // the microseconds
      [[fallthrough]];
    case RecordType::bgp4mp:
      decode_bgp4mp(record.subtype, body);
      break;
    default:
      sink_.on_skipped("a record of another routing protocol");
  }
}

// RFC 6396 4.2.
void Decoder::decode_table_dump(uint16_t subtype, net::Reader& body) {
  const net::IpVersion version = version_of_afi(subtype);
  body.skip(4);  // the view and the sequence number
  const auto address = net::Address::read(body, version);
  const unsigned length = body.u8();
  body.skip(1);  // the status
  const uint32_t originated = body.u32();
  const auto peer_address = net::Address::read(body, version);
  const Peer peer = unidentified_peer(peer_address, body.u16());
  const net::Bytes attributes = body.take(body.u16());
  expect_whole(body);
  expect(length <= address_bits(version), "its prefix is too long");
  entry_decoder_.configure(table_options(false));
  decode_entry(peer, unicast_family(version), {net::Prefix(address, length)}, attributes, originated);
}

void Decoder::decode_table_dump_v2(uint16_t subtype, net::Reader& body) {
  if (subtype == peer_index_subtype) {
    decode_peer_index(body);
  } else if (const auto* rib = std::ranges::find(rib_subtypes, subtype, &RibSubtype::subtype);
             rib != rib_subtypes.end()) {
    decode_rib(rib->family, rib->path_ids, body);
  } else if (subtype == generic_rib_subtype || subtype == generic_add_path_rib_subtype) {
    decode_generic_rib(subtype == generic_add_path_rib_subtype, body);
  } else {
    sink_.on_skipped(unknown_subtype);
  }
}

// RFC 6396 4.3.1.
void Decoder::decode_peer_index(net::Reader& body) {
  body.skip(4);           // the collector's identifier
  body.skip(body.u16());  // the view's name
  peer_index_.resize(body.u16());
  for (Peer& peer : peer_index_) {
    const uint8_t type = body.u8();
    peer.bgp_identifier = body.u32();
    peer.address = net::Address::read(body, (type & 1) != 0 ? net::IpVersion::v6 : net::IpVersion::v4);
    peer.asn = (type & 2) != 0 ? body.u32() : body.u16();
  }
  expect_whole(body);
}

// RFC 6396 4.3.2 and 4.3.4, RFC 8050 4.1.
void Decoder::decode_rib(net::Family family, bool path_ids, net::Reader& body) {
  body.skip(4);  // the sequence number
  const auto prefix = wire::read_prefix(body, facts(family).version);
  if (!prefix) {
    throw BadFile("its prefix is too long or cut short");
  }
  decode_entries(family, {*prefix}, path_ids, body);
}

// RFC 6396 4.3.3. RFC 8050 4.2 has the path ID in the NLRI, but GoBGP puts one in each entry instead. Writers differ
// over these records, so one that cannot be read is only skipped.
void Decoder::decode_generic_rib(bool path_ids, net::Reader& body) {
  body.skip(4);  // the sequence number
  const auto family = read_family(body);
  if (!family) {
    sink_.on_skipped(other_family);
    return;
  }
  for (const bool are_in_entries : {false, path_ids}) {
    net::Reader rest = body;
    const auto nlri = read_generic_nlri(facts(*family), path_ids && !are_in_entries, rest);
    if (nlri && has_whole_entries(rest, are_in_entries)) {
      decode_entries(*family, *nlri, are_in_entries, rest);
      return;
    }
  }
  sink_.on_skipped("a RIB_GENERIC record that is malformed");
}

// Nothing if it is malformed.
std::optional<wire::Nlri> Decoder::read_generic_nlri(const net::FamilyFacts& row, bool path_ids, net::Reader& body) {
  const uint32_t path_id = path_ids ? body.u32() : 0;
  if (has_plain_prefixes(row)) {
    const auto prefix = wire::read_prefix(body, row.version);
    return prefix ? std::optional(wire::Nlri{*prefix, path_id}) : std::nullopt;
  }
  net::Writer key;
  net::LabelStack labels;
  bool is_good = false;
  if (row.traits.has_labels) {
    is_good = wire::read_labeled_nlri(body, row, {.has_multiple_labels = true}, key, labels) == wire::LabeledNlri::good;
  } else if (row.traits.is_evpn) {
    evpn_fields_.clear();
    is_good = net::read_evpn_nlri(body, key, evpn_fields_) == net::EvpnNlri::good;
  } else {
    is_good = row.nlri->read(body, row.version, key);
  }
  if (!is_good || !body.ok() || key.empty()) {
    return std::nullopt;
  }
  keys_.clear();
  return wire::Nlri{row.nlri->prefix_of(key.view(), row.version), path_id, wire::append_key(keys_, key.view(), labels)};
}

void Decoder::decode_entries(net::Family family, wire::Nlri nlri, bool path_ids, net::Reader& body) {
  entry_decoder_.configure(table_options(true));
  const size_t entries = body.u16();
  for (size_t entry = 0; entry < entries; ++entry) {
    const size_t peer = body.u16();
    const uint32_t originated = body.u32();
    nlri.path_id = path_ids ? body.u32() : nlri.path_id;
    const net::Bytes attributes = body.take(body.u16());
    expect_whole(body);
    expect(peer < peer_index_.size(), "it names a peer that is in no PEER_INDEX_TABLE before it");
    if (entry < most_entries) {
      decode_entry(peer_index_[peer], family, nlri, attributes, originated);
    } else {
      sink_.on_skipped("more than 2048 paths to one prefix");
    }
  }
  expect_whole(body);
}

// That of MP_REACH_NLRI. Some writers leave out what the family puts around its addresses.
net::Bytes Decoder::read_next_hop(net::Family family) {
  const auto& reach = entry_decoder_.mp_reach();
  const net::Bytes field = reach ? next_hop_of_entry(reach->value) : net::Bytes();
  next_hop_.clear();
  return wire::NextHop::decode(field) ? field : facts(family).next_hop->read(field, next_hop_);
}

void Decoder::decode_entry(const Peer& peer, net::Family family, const wire::Nlri& nlri, net::Bytes attributes,
                           uint32_t originated) {
  const bool is_v4 = facts(family).version == net::IpVersion::v4;
  entry_decoder_.decode(attributes, is_v4);
  const net::Bytes next_hop = read_next_hop(family);
  if (traits(family).is_evpn) {
    entry_decoder_.restore_vpn_attribute_flags();
  }
  if (!entry_decoder_.next_hop().empty()) {
    entry_decoder_.write_canonical(canonical_, entry_decoder_.next_hop());
  } else if (wire::NextHop::decode(next_hop)) {
    entry_decoder_.write_canonical_multiprotocol(canonical_, next_hop);
  } else {
    entry_decoder_.write_canonical_without_next_hop(canonical_);  // as older versions of BIRD dump IPv6 routes
  }
  if (!entry_decoder_.routes_are_usable()) {
    sink_.on_skipped(entry_decoder_.worst_fault()->describe());
  } else if (nlri.prefix.is_multicast() && has_plain_prefixes(facts(family)) && !traits(family).has_group_prefixes) {
    sink_.on_skipped(wire::Fault{wire::Cause::multicast_prefix}.describe());
  } else if (const net::Bytes whole = with_evpn_fields(family); whole.empty()) {
    sink_.on_skipped(wire::Fault{wire::Cause::attributes_too_large}.describe());
  } else {
    sink_.on_routes(peer, {family, {&nlri, 1}, whole, keys_.view()}, originated != 0 ? originated : record_timestamp_);
  }
}

// The attributes of the entry that has just been read. Empty if they are too large.
net::Bytes Decoder::with_evpn_fields(net::Family family) {
  if (!traits(family).is_evpn) {
    return canonical_.view();
  }
  const bool fits = wire::write_with_evpn_fields(editor_, canonical_.view(), evpn_fields_.view(), evpn_canonical_);
  return fits ? evpn_canonical_.view() : net::Bytes();
}

// RFC 6396 4.4.
void Decoder::decode_bgp4mp(uint16_t subtype, net::Reader& body) {
  // OpenBGPD puts its own AS and address where the RFC has the peer's (mrt_dump_entry_mp in its mrt.c), and nothing in
  // a record tells who wrote it. So its routes could be taken for those of the wrong peer.
  expect(
      subtype != bgp4mp_entry_subtype,
      "it is a BGP4MP_ENTRY, which RFC 6396 deprecates; for OpenBGPD, use 'dump table-v2' in place of 'dump table-mp'");
  const auto* kind = std::ranges::find(bgp4mp_subtypes, subtype, &Bgp4mpSubtype::subtype);
  if (kind == bgp4mp_subtypes.end()) {
    sink_.on_skipped(std::ranges::count(sent_message_subtypes, subtype) > 0
                         ? "a record of something that the collector did not receive"
                         : unknown_subtype);
    return;
  }
  const net::Asn peer_asn = kind->four_octet_as ? body.u32() : body.u16();
  const net::Asn local_asn = kind->four_octet_as ? body.u32() : body.u16();
  body.skip(2);  // the interface
  const uint16_t afi = body.u16();
  if (kind->is_state_change && afi != 1 && afi != 2) {
    return;  // Quagga leaves the addresses out while a peer has no connection.
  }
  const net::IpVersion version = version_of_afi(afi);
  const Peer peer = unidentified_peer(net::Address::read(body, version), peer_asn);
  body.skip(address_size(version));
  expect_whole(body);

  if (!kind->is_state_change) {
    const auto opened = opens_.find(peer.address);
    update_decoder_.configure(
        {.families = net::FamilySet::all(),
         .four_octet_as = kind->four_octet_as,
         .path_ids = kind->path_ids ? net::FamilySet::all() : net::FamilySet(),
         .extended_next_hop = net::FamilySet::all(),
         .internal = peer_asn == local_asn,
         .allow_as_set = true,
         .is_recorded = true,
         .multiple_labels = opened != opens_.end() ? opened->second.multiple_labels : net::FamilySet()});
    decode_message(peer, body.rest());
  } else if (const uint16_t old_state = body.u16(); old_state == established && body.u16() != established) {
    sink_.on_session_down(peer.address);
  }
}

void Decoder::decode_message(Peer peer, net::Bytes bytes) {
  const auto framed = wire::frame(bytes, UINT16_MAX);
  const auto* message = std::get_if<wire::Message>(&framed);
  if (message == nullptr) {
    sink_.on_skipped("a message with a bad header");
    return;
  }
  if (message->type == wire::MessageType::open) {
    if (const auto open = wire::Open::decode(message->body()); std::holds_alternative<wire::Open>(open)) {
      const auto& sent = std::get<wire::Open>(open);
      opens_[peer.address] = {sent.identifier, sent.capabilities.with_multiple_labels()};
    }
  }
  if (message->type != wire::MessageType::update) {
    return;
  }
  if (const auto known = opens_.find(peer.address); known != opens_.end()) {
    peer.bgp_identifier = known->second.identifier;
  }
  const wire::Update update = update_decoder_.decode(message->body());
  if (const wire::Fault* fault = update.worst_fault;
      fault != nullptr && fault->handling != wire::Handling::attribute_discard) {
    sink_.on_skipped(fault->cause == wire::Cause::family_not_negotiated ? other_family : fault->describe());
  }
  for (const wire::Routes& routes : update.routes) {
    sink_.on_routes(peer, routes, record_timestamp_);
  }
}

}  // namespace peregrine::mrt
