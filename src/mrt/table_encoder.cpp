#include "peregrine/mrt/table_encoder.hpp"

#include <map>

#include "peregrine/mrt/record.hpp"
#include "peregrine/wire/evpn.hpp"
#include "peregrine/wire/labeled_nlri.hpp"
#include "subtypes.hpp"

namespace peregrine::mrt {

TableEncoder::TableEncoder(const rib::Rib& rib, net::Asn local_asn, uint32_t router_id, bool as_received)
    : rib_(rib), local_asn_(local_asn), router_id_(router_id), as_received_(as_received) {}

bool TableEncoder::step(net::Writer& out) {
  constexpr size_t output_per_step = size_t{128} * 1024;
  constexpr size_t prefixes_per_step = 2048;
  if (!std::exchange(has_index_, true)) {
    write_peer_index(out);
  }
  const rib::Table& table = rib_.table(net::all_families[family_index_]);
  rib::SortedWalk& walk =
      walk_ ? *walk_ : walk_.emplace(table, [&table](rib::PrefixId id) { return !table.paths(id).empty(); });
  if (!walk.prepare_step()) {
    return true;
  }
  for (size_t count = 0; count < prefixes_per_step && out.size() < output_per_step; ++count) {
    const auto id = walk.next();
    if (!id) {
      walk_.reset();
      return ++family_index_ < net::all_families.size();
    }
    size_t paths = 0;
    if (table.has_plain_prefixes()) {
      paths += write_prefix_record(out, table, *id, false);
      paths += write_prefix_record(out, table, *id, true);
    } else {
      paths += write_generic_records(out, table, *id);
    }
    path_count_ += paths;
    prefix_count_ += paths > 0 ? 1 : 0;
  }
  return true;
}

// Our own routes come from 0.0.0.0 in our AS.
void TableEncoder::write_peer_index(net::Writer& out) {
  std::map<std::tuple<net::Address, std::string, net::Asn, uint32_t>, uint16_t> peers;
  net::Writer entries;
  index_.resize(rib_.sources().id_limit());
  for (size_t i = 0; i < index_.size(); ++i) {
    const rib::Source& source = rib_.sources()[static_cast<rib::SourceId>(i)];
    if (source.retired || source.instance != rib::default_instance ||
        (!source.has_address() && source.total().stored == 0)) {
      continue;
    }
    const net::Asn asn = source.has_address() ? source.asn : local_asn_;
    const uint32_t identifier = source.has_address() ? source.bgp_identifier : router_id_;
    const auto [peer, is_new] = peers.try_emplace({source.address, source.link, asn, identifier}, peers.size());
    index_[i] = {source.peer_id, peer->second};
    if (is_new) {
      entries.u8(source.address.is_v4() ? 2 : 3);
      entries.u32(identifier);
      source.address.write(entries);
      entries.u32(asn);
    }
  }
  peer_count_ = peers.size();
  body_.u32(router_id_);
  body_.u16(0);  // the view has no name
  body_.u16(peer_count_);
  body_.bytes(entries.view());
  write_record(out, time_, {RecordType::table_dump_v2, peer_index_subtype, body_.view()});
}

// The paths with a path ID, or those without. Returns how many they are.
size_t TableEncoder::write_prefix_record(net::Writer& out, const rib::Table& table, rib::PrefixId id, bool path_ids) {
  body_.clear();
  body_.u32(sequence_);
  wire::write_prefix(body_, table.prefix(id));
  const size_t count_at = body_.size();
  body_.u16(0);
  size_t count = 0;
  for (const rib::Path& path : table.paths(id)) {
    if (is_wanted(table, path) && (path.path_id() != 0) == path_ids && count < UINT16_MAX) {
      write_entry(table, id, path, path_ids);
      ++count;
    }
  }
  if (count > 0) {
    body_.patch_u16(count_at, count);
    write_record(out, time_, {RecordType::table_dump_v2, rib_subtype(table.family(), path_ids), body_.view()});
    ++sequence_;
  }
  return count;
}

// RFC 6396 4.3.3, RFC 8050 4.2. Labels and the path ID are part of a record's NLRI, so paths share a record only if
// they share those. Returns how many paths there are.
size_t TableEncoder::write_generic_records(net::Writer& out, const rib::Table& table, rib::PrefixId id) {
  std::map<std::pair<uint16_t, net::Buffer>, std::vector<const rib::Path*>> records;  // by subtype and NLRI
  for (const rib::Path& path : table.paths(id)) {
    if (!is_wanted(table, path)) {
      continue;
    }
    body_.clear();
    if (path.path_id() != 0) {
      body_.u32(path.path_id());
    }
    if (table.has_labels()) {
      wire::LabeledKey{table.key(id), table.labels(id, path)}.write(body_);
    } else if (table.facts().traits.is_evpn) {
      const net::Bytes attributes = rib_.attributes()[path.attributes].bytes();
      net::write_evpn_nlri(body_, table.key(id), attribute_value(attributes, wire::evpn_fields));
    } else {
      body_.bytes(table.key(id));
    }
    records[{path.path_id() != 0 ? generic_add_path_rib_subtype : generic_rib_subtype, net::copy_of(body_.view())}]
        .push_back(&path);
  }
  size_t count = 0;
  for (const auto& [head, paths] : records) {
    body_.clear();
    body_.u32(sequence_++);
    write_family(body_, table.family());
    body_.bytes(head.second);
    body_.u16(paths.size());
    for (const rib::Path* path : paths) {
      write_entry(table, id, *path, false);
    }
    write_record(out, time_, {RecordType::table_dump_v2, head.first, body_.view()});
    count += paths.size();
  }
  return count;
}

bool TableEncoder::is_wanted(const rib::Table& table, const rib::Path& path) const {
  const rib::Source& source = rib_.sources()[path.source];
  const auto place = static_cast<size_t>(path.source);
  const bool is_indexed = place < index_.size() && index_[place].peer_id == source.peer_id &&
                          !source.retired_families.contains(table.family());
  return is_indexed && !source.is_implied && (as_received_ || path.is_eligible());
}

void TableEncoder::write_entry(const rib::Table& table, rib::PrefixId id, const rib::Path& path, bool path_ids) {
  const rib::AttributeStore& store = rib_.attributes();
  body_.u16(index_[static_cast<size_t>(path.source)].peer);
  body_.u32(net::unix_seconds(clock_.date(table.arrival(id, path), rib_.sources()[path.source].recorded)));
  if (path_ids) {
    body_.u32(path.path_id());
  }
  const size_t length_at = body_.size();
  body_.u16(0);
  next_hop_.clear();
  for (net::Reader reader(store[as_received_ ? store.received(path.attributes) : path.attributes].bytes());
       !reader.empty();) {
    const auto attribute = wire::Attribute::read(reader);
    if (attribute.code == wire::AttributeCode::next_hop &&
        (table.facts().version != net::IpVersion::v4 || attribute.value.size() > 4 || !table.has_plain_prefixes())) {
      table.facts().next_hop->write(next_hop_, attribute.value);
    } else if (attribute.code != wire::evpn_fields) {
      attribute.write(body_);
    }
  }
  if (!next_hop_.empty()) {  // RFC 6396 4.3.4
    body_.u8(wire::flag::optional);
    body_.u8(static_cast<uint8_t>(wire::AttributeCode::mp_reach_nlri));
    body_.u8(1 + next_hop_.size());
    body_.u8(next_hop_.size());
    body_.bytes(next_hop_.view());
  }
  body_.patch_u16(length_at, body_.size() - length_at - 2);
}

}  // namespace peregrine::mrt
