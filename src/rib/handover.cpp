#include "peregrine/rib/handover.hpp"

#include <algorithm>

#include "peregrine/net/hot_path.hpp"
#include "peregrine/rib/path_slots.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::rib {
namespace {

// What one block touches stays in the processor's cache.
constexpr size_t ids_per_block = 512;

constexpr uint8_t no_prefix = UINT8_MAX;

bool is_canonical(net::Bytes attributes) {
  net::Reader reader(attributes);
  bool has_origin = false;
  while (!reader.empty()) {
    const auto attribute = wire::Attribute::read(reader);
    has_origin |= attribute.code == wire::AttributeCode::origin && attribute.value.size() == 1;
  }
  return reader.ok() && has_origin && attributes.size() <= wire::max_canonical_size;
}

// By which a path finds its slot again. The path ID of a leak is one of our own IDs, and so does not last.
uint64_t fingerprint_of(const Path& path, const Sources& sources, const AttributeStore& attributes) {
  const Source& source = sources[path.source];
  const uint64_t kind = static_cast<uint64_t>(source.kind) | static_cast<uint64_t>(source.leak) << 8 |
                        (source.recorded ? 1U << 16 : 0U) | uint64_t{source.interface} << 32;
  const uint64_t route =
      source.leak == Leak::none ? path.path_id() : net::stable_hash(attributes.as_received(path.attributes).bytes());
  return net::stable_hash(net::stable_hash(net::stable_hash(kind ^ source.address.high) ^ source.address.low) ^ route) |
         1;
}

}  // namespace

void hand_over_ids(net::SnapshotWriter& out, const PrefixBitmap& ids) {
  net::Writer words;
  for (auto index = ids.next_word(0); index; index = ids.next_word(*index + 1)) {
    words.u32(*index);
    words.u64(ids.word(*index));
  }
  out(words.view());
}

void IdMap::push_back(PrefixId ours) {
  ours_.push_back(ours);
  if (ours != unused) {
    known_.insert(ours);
  }
}

PrefixBitmap IdMap::take_over_ids(net::SnapshotReader& in) const {
  PrefixBitmap ids;
  for (net::Reader words(in.view()); !words.empty();) {
    const size_t first = size_t{words.u32()} * PrefixBitmap::word_bits;
    for_each_bit(words.u64(), [&](size_t bit) {
      if (const PrefixId ours = (*this)[first + bit]; ours != unused) {
        ids.insert(ours);
      }
    });
  }
  return ids;
}

void RoutesWriter::add(const AdjRibIn& source) {
  sources_.push_back(&source);
  numbers_.resize(rib_.sources().id_limit());
  numbers_[static_cast<size_t>(source.id())] = static_cast<uint16_t>(sources_.size());
  source.hand_over_flaps(out_);
}

void RoutesReader::add(AdjRibIn& source) {
  sources_.push_back(&source);
  source.take_over_flaps(in_);
}

void RoutesWriter::write_tables() {
  numbers_.resize(rib_.sources().id_limit());
  std::vector<TableId> tables = rib_.table_ids();
  std::erase_if(tables, [this](TableId id) {
    return id.instance != default_instance && rib_.vrfs().find(id.instance) == nullptr;
  });
  out_.begin("routes");
  out_(tables.size());
  for (const TableId id : tables) {
    const Table& table = rib_.table(id);
    out_(rib_.vrfs().name_of(id.instance), id.family);
    for (size_t first = 0; first < table.id_limit(); first += ids_per_block) {
      write_block(table, first, std::min(first + ids_per_block, table.id_limit()));
    }
    out_(net::Bytes());
  }
  for (const AdjRibIn* source : sources_) {
    source->hand_over_refreshes(out_);
  }
}

void RoutesReader::read_tables() {
  in_.begin("routes");
  for (auto left = in_.read<size_t>(); left > 0; --left) {
    const auto [vrf, family] = in_.read<std::pair<std::string, net::Family>>();
    in_.require(vrf.empty() || rib_.vrfs().find(vrf) != nullptr);
    const TableId id{rib_.vrfs().instance_of(vrf), family};
    in_.require(Rib::has_table(id) && ids_[id].all().empty());
    Table& table = rib_.table(id);
    table.keep_ids(ids_[id].known());
    for (net::Bytes block = in_.view(); !block.empty(); block = in_.view()) {
      read_block(table, ids_[id], net::Reader(block));
    }
  }
  for (AdjRibIn* source : sources_) {
    source->take_over_refreshes(in_, *this);
  }
  rib_.wake();
}

// Its keys come first, so that our IDs are in the same order. That order breaks ties between leaked routes.
void RoutesWriter::write_block(const Table& table, size_t first, size_t end) {
  block_.clear();
  block_.u16(end - first);
  for (size_t index = first; index < end; ++index) {
    write_key(table, static_cast<PrefixId>(index));
    table.prefetch_best_attributes(static_cast<PrefixId>(index));
  }
  groups_.clear();
  paths_.clear();
  for (size_t index = first; index < end; ++index) {
    for (const Path& path : table.paths(static_cast<PrefixId>(index))) {
      if (numbers_[static_cast<size_t>(path.source)] != 0) {
        groups_.add(path.source, rib_.attributes().received(path.attributes),
                    {.index = static_cast<uint32_t>(paths_.size())});
        paths_.emplace_back(static_cast<PrefixId>(index), &path);
      }
    }
  }
  const auto arrival_of = [&](const policy::Item& item) {
    return table.arrival(paths_[item.index].first, *paths_[item.index].second);
  };
  groups_.for_each([&](SourceId /*source*/, AttributesId attributes, std::span<const policy::Item> items) {
    while (!items.empty()) {
      const Arrival arrival = arrival_of(items.front());
      const auto others = std::ranges::find_if(items, [&](const auto& item) { return arrival_of(item) != arrival; });
      write_paths(table, first, attributes, {items.begin(), others});
      items = {others, items.end()};
    }
  });
  out_(block_.view());
}

void RoutesReader::read_block(Table& table, IdMap& ids, net::Reader block) {
  const size_t first = ids.all().size();
  read_keys(table, ids, block);
  const std::span<const PrefixId> of_block = ids.all().subspan(first);
  for (net::Reader ahead = block; !ahead.empty();) {
    net::Reader paths(ahead.take(ahead.u32()));
    rib_.attributes().prefetch(AttributeStore::hash_of_received(paths.take(paths.u16())));
  }
  while (!block.empty()) {
    net::Reader paths(block.take(block.u32()));
    read_paths(table, of_block, paths);
  }
  in_.require(block.ok());
  for (const PrefixId id : of_block) {
    if (id != IdMap::unused) {
      table.release_if_unused(id);
    }
  }
}

void RoutesWriter::write_key(const Table& table, PrefixId id) {
  const bool is_in_use = table.is_in_use(id);
  if (!table.has_plain_prefixes()) {
    const net::Bytes key = is_in_use ? table.key(id) : net::Bytes();
    block_.u16(key.size());
    block_.bytes(key);
  } else if (is_in_use) {
    const net::Prefix prefix = table.prefix(id);
    block_.u8(prefix.length());
    prefix.address().write(block_);
  } else {
    block_.u8(no_prefix);
  }
}

PEREGRINE_HOT_PATH void RoutesReader::read_keys(Table& table, IdMap& ids, net::Reader& block) {
  const size_t count = block.u16();
  if (!table.has_plain_prefixes()) {
    for (size_t left = count; left > 0; --left) {
      const net::Bytes key = block.take(block.u16());
      const PrefixId without_key = ids.all().empty() ? Table::default_route : IdMap::unused;
      ids.push_back(key.empty() ? without_key : table.intern(key));
    }
    return;
  }
  const net::IpVersion version = table.facts().version;
  prefixes_.assign(count, std::nullopt);
  for (std::optional<net::Prefix>& prefix : prefixes_) {
    if (const uint8_t length = block.u8(); length <= address_bits(version)) {
      table.index().prefetch(PrefixIndex::key_of(prefix.emplace(net::Address::read(block, version), length)));
    }
  }
  for (const std::optional<net::Prefix>& prefix : prefixes_) {
    if (prefix) {
      table.index().guess_cluster(PrefixIndex::key_of(*prefix));  // for the memory that it asks for
    }
  }
  for (const std::optional<net::Prefix>& prefix : prefixes_) {
    ids.push_back(prefix ? table.intern(*prefix) : IdMap::unused);
  }
}

// They have one source, one set of attributes and one arrival.
void RoutesWriter::write_paths(const Table& table, size_t first, AttributesId attributes,
                               std::span<const policy::Item> items) {
  const size_t start = block_.size();
  const auto [first_id, first_path] = paths_[items.front().index];
  const net::Bytes bytes = rib_.attributes()[attributes].bytes();
  block_.u32(0);
  block_.u16(bytes.size());
  block_.bytes(bytes);
  block_.u16(numbers_[static_cast<size_t>(first_path->source)] - 1);
  block_.u32(static_cast<uint32_t>(table.arrival(first_id, *first_path)));
  for (const policy::Item& item : items) {
    const auto [id, path] = paths_[item.index];
    block_.u16((index_of(id) - first) << 1 | (path->has_path_id ? 1 : 0));
    if (path->has_path_id) {
      block_.u32(path->path_id());
    }
    if (table.has_labels()) {
      const net::LabelStack labels = table.labels(id, *path);
      block_.u8(labels.size());
      for (size_t index = 0; index < labels.size(); ++index) {
        block_.u32(labels[index]);
      }
    }
  }
  const size_t size = block_.size() - start - 4;
  block_.patch_u16(start, size >> 16);
  block_.patch_u16(start + 2, size & UINT16_MAX);
}

void RoutesReader::read_paths(Table& table, std::span<const PrefixId> ids, net::Reader& block) {
  const net::Bytes attributes = block.take(block.u16());
  const size_t number = block.u16();
  const Arrival arrival{block.u32()};
  in_.require(number < sources_.size() && is_canonical(attributes));
  AdjRibIn& source = *sources_[number];
  in_.require(source.source().instance == table.id().instance);
  items_.clear();
  while (!block.empty()) {
    const size_t place = block.u16();
    in_.require(place >> 1 < ids.size() && ids[place >> 1] != IdMap::unused);
    const PrefixId id = ids[place >> 1];
    const uint32_t path_id = (place & 1) != 0 ? block.u32() : 0;
    items_.push_back({table.prefix(id), static_cast<uint32_t>(id), path_id});
    if (table.has_labels()) {
      net::LabelStack labels;
      for (size_t left = std::min<size_t>(block.u8(), net::LabelStack::capacity); left > 0; --left) {
        labels.push_back(block.u32() & net::max_label);
      }
      table.bind_labels(source.id(), id, path_id, labels);
    }
  }
  in_.require(block.ok());
  route_count_ += items_.size();
  source.take_over_routes(table.family(), attributes, items_, arrival);
}

void AdjRibIn::take_over_routes(net::Family family, net::Bytes attributes, std::span<policy::Item> items,
                                Arrival arrival) {
  arrival_ = arrival;
  import(family, rib_.attributes().intern(attributes, next_hop_scope(family)).id(), items);
}

void AdjRibIn::hand_over_flaps(net::SnapshotWriter& out) const {
  if (flaps_) {
    flaps_->hand_over(out);
  } else {
    out(0);
  }
}

void AdjRibIn::take_over_flaps(net::SnapshotReader& in) {
  FlapHistory unwanted({});
  (flaps_ ? *flaps_ : unwanted).take_over(in);
  reschedule();
}

void FlapHistory::hand_over(net::SnapshotWriter& out) const {
  out(records_.size());
  for (const auto& [route, record] : records_) {
    out(route.prefix, route.path_id, record.penalty, record.as_of, record.due, record.is_suppressed);
  }
}

void FlapHistory::take_over(net::SnapshotReader& in) {
  for (auto left = in.read<size_t>(); left > 0; --left) {
    wire::Nlri route;
    Record record;
    in(route.prefix, route.path_id, record.penalty, record.as_of, record.due, record.is_suppressed);
    records_[route] = record;
    schedule_.emplace(record.due, route);
    suppressed_count_ += record.is_suppressed ? 1 : 0;
  }
}

// One that has ended has been swept by now.
void AdjRibIn::hand_over_refreshes(net::SnapshotWriter& out) const {
  net::FamilySet families;
  for (const net::Family family : net::all_families) {
    families.set(family, refreshes_[family] != nullptr);
  }
  out(families.members().size());
  for (const net::Family family : families.members()) {
    out(family, refreshes_[family]->sweep_at());
    refreshes_[family]->hand_over(out);
  }
}

void AdjRibIn::take_over_refreshes(net::SnapshotReader& in, RoutesReader& routes) {
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto [family, deadline] = in.read<std::pair<net::Family, net::Time>>();
    in.require(Rib::has_table({instance_, family}));
    refreshes_[family] = std::make_unique<Refresh>(table(family), id_, source().footprints[family], deadline);
    refreshes_[family]->take_over(in, routes.ids_of({instance_, family}));
  }
  reschedule();
}

void Refresh::hand_over(net::SnapshotWriter& out) const {
  hand_over_ids(out, fresh_);
  out(fresh_with_ids_);
}

void Refresh::take_over(net::SnapshotReader& in, const IdMap& ids) {
  fresh_ = ids.take_over_ids(in);
  for (const uint64_t key : in.read<std::vector<uint64_t>>()) {
    fresh_with_ids_.insert(key_of(ids[key & UINT32_MAX], static_cast<uint32_t>(key >> 32)));
  }
}

void PathSlots::hand_over(net::SnapshotWriter& out) const {
  net::Writer block;
  for (size_t index = 1; index < slots_.size(); ++index) {
    const Slot& slot = slots_[index];
    block.u32(free_.contains(static_cast<PrefixId>(index)) ? UINT32_MAX : index_of(slot.prefix));
    block.u64(slot.is_held ? fingerprint_of(slot.path, sources_, attributes_) : 0);
    if (index % ids_per_block == 0 || index + 1 == slots_.size()) {
      out(block.view());
      block.clear();
    }
  }
  out(net::Bytes());
}

// A slot whose path is not found stays empty, so that it is withdrawn.
size_t PathSlots::take_over(net::SnapshotReader& in, const IdMap& prefixes) {
  forget_slots();
  size_t count = 1;
  std::optional<PrefixId> in_hand;
  std::vector<uint64_t> fingerprints;  // of its paths
  for (net::Reader block(in.view()); !block.empty(); block = block.empty() ? net::Reader(in.view()) : block) {
    const PrefixId prefix = prefixes[block.u32()];
    const uint64_t wanted = block.u64();
    const auto id = static_cast<PrefixId>(count++);
    slots_.grow_to(count);
    free_.set(id, prefix == IdMap::unused);
    if (prefix == IdMap::unused) {
      continue;
    }
    const std::span<const Path> paths = table_.paths(prefix);
    if (std::exchange(in_hand, prefix) != prefix) {
      fingerprints.resize(paths.size());
      std::ranges::transform(paths, fingerprints.begin(),
                             [this](const Path& path) { return fingerprint_of(path, sources_, attributes_); });
    }
    Slot slot{.prefix = prefix, .next = first_of(prefix)};
    for (size_t place = 0; place < paths.size() && slot.peer_id == PeerId{}; ++place) {
      if (fingerprints[place] == wanted && !has_slot(prefix, paths[place])) {
        slot.path = paths[place];
        slot.peer_id = sources_[paths[place].source].peer_id;
      }
    }
    slots_[index_of(id)] = slot;
    firsts_.grow_to(index_of(prefix) + 1);
    firsts_[index_of(prefix)] = id;
    prefixes_.kept.insert(prefix);
    reclaimable_.insert(id);
  }
  prefixes_.dirty.fill(table_.id_limit());
  return count;
}

void PathSlots::forget_slots() {
  for (size_t index = 1; index < slots_.size(); ++index) {
    const Slot slot = std::exchange(slots_[index], {});
    if (slot.is_held) {
      attributes_.release(slot.path.attributes);
    }
    if (index_of(slot.prefix) < firsts_.size()) {
      firsts_[index_of(slot.prefix)] = no_slot;
    }
    free_.insert(static_cast<PrefixId>(index));
  }
  reclaimable_.clear();
  prefixes_.kept.clear();
  aigp_costs_.clear();
}

bool PathSlots::has_slot(PrefixId prefix, const Path& path) const {
  for (PrefixId id = first_of(prefix); id != no_slot; id = (*this)[id].next) {
    if ((*this)[id].peer_id == sources_[path.source].peer_id && (*this)[id].path.path_id() == path.path_id()) {
      return true;
    }
  }
  return false;
}

}  // namespace peregrine::rib
