#include "peregrine/rib/journal.hpp"

#include <algorithm>

#include "peregrine/net/evpn.hpp"
#include "peregrine/net/hot_path.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/nlri.hpp"

namespace peregrine::rib {

namespace {

// A context is followed by its events, each of which begins with a Best.
constexpr uint8_t context_record = UINT8_MAX;

// Longer ones are left out, or cut.
constexpr size_t most_attribute_bytes = 4096;
constexpr size_t longest_words = 2048;

// Field by field, as they are written. A context's attributes, words and VRF are extra, and so is an event's key.
constexpr size_t largest_sender = 2 + 16;
constexpr size_t largest_event = 1 + 4 + 17 + largest_sender;
constexpr size_t largest_context = 1 + 8 + 1 + 1 + 2 + largest_sender + 2 + 1;
constexpr size_t largest_key_fields = 2 + 1 + (4 * net::LabelStack::capacity);

void write_sender(net::Writer& out, const Journal::Sender& sender) {
  out.u16(static_cast<unsigned>(sender.type) << 8 | static_cast<unsigned>(sender.address.version));
  sender.address.write(out);
}

Journal::Sender read_sender(net::Reader& reader) {
  const auto type = static_cast<policy::SourceType>(reader.u8());
  const auto version = static_cast<net::IpVersion>(reader.u8());
  return {net::Address::read(reader, version), type};
}

inline void write_event(net::Writer& out, Journal::Best best, const net::Prefix& prefix, uint32_t path_id) {
  out.u8(static_cast<uint8_t>(best));
  out.u32(path_id);
  wire::write_prefix(out, prefix);
}

// An event of a family with keys has one after its prefix.
[[gnu::noinline]] void write_key(net::Writer& out, const Journal::Key& key) {
  wire::append_key(out, key.bytes, key.labels);
}

void read_key(net::Reader& reader, Journal::Event& event) {
  event.key = {};
  event.labels = {};
  if (event.kind != Journal::Kind::neighbor && !has_plain_prefixes(facts(event.family))) {
    event.key = reader.take(reader.u16());
    event.prefix = traits(event.family).is_evpn ? net::EvpnKey::of(event.key).prefix() : event.prefix;
    for (size_t count = reader.u8(); count > 0; --count) {
      event.labels.push_back(reader.u32());
    }
  }
}

}  // namespace

void Journal::set_capacity(size_t bytes) {
  most_chunks_ = bytes / chunk_size;
  while (chunks_.size() > most_chunks_) {
    chunks_.pop_front();
  }
  context_ = {};
}

PEREGRINE_HOT_PATH void Journal::add(Kind kind, TableId table, const net::Prefix& prefix, const Key* key,
                                     const Path& path, const Source& source, const AttributeStore& attributes,
                                     Best best, const Source* other) {
  const bool is_evaluated = kind == Kind::evaluated;
  const Context context{now_,
                        kind,
                        table,
                        source.peer_id,
                        is_evaluated ? path.attributes : AttributesId{},
                        is_evaluated ? path.rejection : Rejection::none};
  const size_t event_size = largest_event + (key != nullptr ? largest_key_fields + key->bytes.size() : 0);
  if (context != context_ || records_->size() + event_size > chunk_size) {
    begin_routes(context, source, is_evaluated ? attributes[path.attributes].bytes() : net::Bytes(), event_size);
  }
  write_event(*records_, best, prefix, path.path_id());
  if (key != nullptr) [[unlikely]] {
    write_key(*records_, *key);
  }
  if (best == Best::other) {
    write_sender(*records_, {other->address, other->type()});
  }
  ++next_number_;
}

[[gnu::noinline]] PEREGRINE_HOT_PATH void Journal::begin_routes(const Context& context, const Source& source,
                                                                net::Bytes attributes, size_t event_size) {
  std::array<std::string_view, 3> words;
  if (const policy::Term* term = rejecting_term(context.rejection, source)) {
    words = {term->policy, term->place.empty() ? std::string_view() : term->name};
  }
  write_context(context, {source.address, source.type()},
                attributes.size() <= most_attribute_bytes ? attributes : net::Bytes(), words, event_size);
}

void Journal::add_neighbor(std::string_view name, std::string_view state, std::string_view reason) {
  if (is_on()) {
    write_context({net::coarse_wall_time(), Kind::neighbor}, {}, {}, {name, state, reason}, largest_event);
    write_event(*records_, Best::same, {}, 0);
    ++next_number_;
  }
}

net::Writer& Journal::room_for(size_t size) {
  if (chunks_.empty() || chunks_.back().records.size() + size > chunk_size) {
    net::Writer records;
    if (chunks_.size() == most_chunks_) {
      records = std::move(chunks_.front().records);
      records.clear();
      chunks_.pop_front();
    }
    records.reserve(chunk_size);
    chunks_.push_back({next_number_, std::move(records)});
    records_ = &chunks_.back().records;
  }
  return chunks_.back().records;
}

// It leaves room for an event.
void Journal::write_context(const Context& context, const Sender& sender, net::Bytes attributes,
                            const std::array<std::string_view, 3>& words, size_t event_size) {
  const std::string& vrf = vrfs_.name_of(context.table.instance);
  size_t size = largest_context + vrf.size() + attributes.size() + event_size;
  for (const std::string_view word : words) {
    size += 2 + std::min(word.size(), longest_words);
  }
  net::Writer& out = room_for(size);
  out.u8(context_record);
  out.u64(context.time.time_since_epoch().count());
  out.u8(static_cast<uint8_t>(context.kind));
  out.u8(static_cast<uint8_t>(context.table.family));
  out.u8(vrf.size());
  out.bytes(net::bytes_of(vrf));
  out.u16(static_cast<uint16_t>(context.rejection));
  write_sender(out, sender);
  out.u16(attributes.size());
  out.bytes(attributes);
  for (const std::string_view word : words) {
    out.u16(std::min(word.size(), longest_words));
    out.bytes(net::bytes_of(word.substr(0, longest_words)));
  }
  context_ = context;
}

uint64_t Journal::read(uint64_t from, const std::function<bool(const Event&)>& visit) const {
  if (from == next_number_) {
    return from;
  }
  const Chunk& chunk = *std::prev(std::ranges::upper_bound(chunks_, from, {}, &Chunk::first_number));
  uint64_t number = chunk.first_number;
  Event event;

  for (net::Reader reader(chunk.records.view()); !reader.empty();) {
    const uint8_t first = reader.u8();
    if (first == context_record) {
      event.time = net::WallTime(net::WallTime::duration(reader.u64()));
      event.kind = static_cast<Kind>(reader.u8());
      event.family = static_cast<net::Family>(reader.u8());
      event.vrf = net::text_of(reader.take(reader.u8()));
      event.rejection = static_cast<Rejection>(reader.u16());
      event.sender = read_sender(reader);
      event.attributes = reader.take(reader.u16());
      std::ranges::generate(event.words, [&] { return net::text_of(reader.take(reader.u16())); });
      continue;
    }
    event.best = static_cast<Best>(first);
    event.path_id = reader.u32();
    // An EVPN route's may be of either version, and is made again from its key.
    const net::IpVersion version = traits(event.family).is_evpn ? net::IpVersion::v6 : facts(event.family).version;
    event.prefix = wire::read_prefix(reader, version).value_or(net::Prefix());
    read_key(reader, event);
    event.other = event.best == Best::other ? read_sender(reader) : Sender();
    if (number++ >= from && !visit(event)) {
      break;
    }
  }
  return number;
}

}  // namespace peregrine::rib
