#include "listener.hpp"

#include <stdexcept>

namespace load {
namespace {

// Removes some bytes from the front, and returns them.
inline View take(View& bytes, size_t count) {
  if (count > bytes.size()) {
    throw std::runtime_error("an UPDATE is malformed");
  }
  const View taken = bytes.first(count);
  bytes = bytes.subspan(count);
  return taken;
}

inline uint32_t take16(View& bytes) {
  return get16(take(bytes, 2).data());
}

inline uint32_t take32(View& bytes) {
  return get32(take(bytes, 4).data());
}

// One or zero. It has no branch, since at a route server the outcome cannot be predicted.
inline int is_wrong(Tag held, Tag wanted) {
  return static_cast<int>(held != wanted) & static_cast<int>(wanted != not_checked);
}

inline void add_path(Digest& digest, View path) {
  while (!path.empty()) {
    const size_t hops = take(path, 2)[1];
    for (View segment = take(path, 4 * hops); !segment.empty();) {
      digest.add_as(take32(segment));
    }
  }
}

}  // namespace

Listener::Listener(AddressPlan plan, const Table& wanted, std::optional<uint32_t> customer)
    : plan_(plan), customer_(customer), held_(wanted.size(), no_route) {
  want(wanted);
}

void Listener::want(const Table& wanted) {
  wanted_ = &wanted;
  wrong_routes_ = 0;
  for (size_t prefix = 0; prefix < held_.size(); ++prefix) {
    wrong_routes_ += is_wrong(held_[prefix], wanted[prefix]);
  }
}

void Listener::receive(View messages) {
  prefetch(messages);
  while (!messages.empty()) {
    const View message = take_message(messages);
    if (message_type(message) == MessageType::update) {
      apply_update(message.subspan(header_size));
    }
  }
}

// The prefixes come in random order, so each UPDATE would miss the cache in both tables.
void Listener::prefetch(View messages) const {
  while (!messages.empty()) {
    const View last_prefix = take_message(messages).last(AddressPlan::nlri_size);
    const uint32_t prefix = plan_.number(get32(last_prefix.data()));
    if (prefix < held_.size()) {
      __builtin_prefetch(&held_[prefix], 1, 2);
      __builtin_prefetch(&(*wanted_)[prefix], 0, 2);
    }
  }
}

void Listener::apply_update(View body) {
  const View withdrawn = take(body, take16(body));
  const View attributes = take(body, take16(body));
  if (!withdrawn.empty()) {
    store(withdrawn, no_route);
  }
  apply_attributes(attributes, body);
}

void Listener::apply_attributes(View attributes, View nlri) {
  Digest digest;
  View keyed_nlri;
  uint8_t safi = 0;
  if (customer_) {
    digest.remove_community(daemon_as << 16 | *customer_);  // so that the tag is wrong if the route lacks it
  }
  while (!attributes.empty()) {
    const View header = take(attributes, (attributes[0] & extended_length) != 0 ? 4 : 3);
    View value = take(attributes, header.size() == 4 ? get16(&header[2]) : header[2]);
    const auto code = static_cast<AttributeCode>(header[1]);
    if (code == AttributeCode::as_path) {
      add_path(digest, value);
    } else if (code == AttributeCode::communities || code == AttributeCode::extended_communities) {
      while (!value.empty()) {
        digest.add_community(take32(value));
      }
    } else if (code == AttributeCode::mp_reach) {
      safi = take(value, 3)[2];
      take(value, take(value, 1)[0] - 4);  // the next hop up to its address
      digest.add_community(take32(value));
      take(value, 1);
      keyed_nlri = value;
    } else if (code == AttributeCode::mp_unreach) {
      const View family = take(value, 3);
      store_keyed(family[2], value, std::nullopt);
    } else {
      check_for_customer(code, value);
    }
  }
  store(nlri, digest.tag());
  store_keyed(safi, keyed_nlri, digest);
}

inline void Listener::check_for_customer(AttributeCode code, View value) const {
  if (!customer_) {
    return;
  }
  if (code == AttributeCode::next_hop && take32(value) != link_address(*customer_)) {
    throw std::runtime_error("a customer was sent a wrong next hop");
  }
  if (code == AttributeCode::large_communities) {
    throw std::runtime_error("a control community was not removed");
  }
}

void Listener::store(View nlri, Tag tag) {
  const Table& wanted = *wanted_;
  int change = 0;
  while (!nlri.empty()) {
    const uint32_t encoded = take32(nlri);
    const uint32_t prefix = plan_.number(encoded);
    if (prefix >= held_.size() || encoded >> 24 != plan_.length(prefix)) {
      throw std::runtime_error("a listener was sent a prefix that is not for it");
    }
    change += is_wrong(tag, wanted[prefix]) - is_wrong(held_[prefix], wanted[prefix]);
    held_[prefix] = tag;
  }
  wrong_routes_ += change;
}

void Listener::store_vpn_routes(View nlri, const std::optional<Digest>& digest) {
  while (!nlri.empty()) {
    const uint8_t* const route = take(nlri, vpn_plan::nlri_size).data();
    const uint32_t block = (get32(route + 11) & 0xffffff) - vpn_plan::first_block;
    const uint64_t number = (uint64_t{get32(route + 8)} * vpn_plan::routes_in_vpn) + block;
    if (route[0] != vpn_plan::nlri_bits || get32(route + 4) != daemon_as || block >= vpn_plan::routes_in_vpn ||
        number >= held_.size()) {
      throw std::runtime_error("a listener was sent a VPN route that nobody announced");
    }
    hold(number, digest ? digest->tag_with_label((get32(route) & 0xffffff) >> 4) : no_route);
  }
}

void Listener::store_macs(View nlri, const std::optional<Digest>& digest) {
  while (!nlri.empty()) {
    const View route = take(nlri, evpn_plan::nlri_size);
    const uint32_t number = get32(&route[evpn_plan::mac_at + 2]);
    if (route[0] != evpn_plan::mac_route || route[1] != evpn_plan::nlri_size - 2 ||
        get16(&route[evpn_plan::mac_at]) != evpn_plan::mac_start || number >= held_.size()) {
      throw std::runtime_error("a listener was sent an EVPN route that nobody announced");
    }
    hold(number, digest ? digest->tag_with_label(get32(route.last(4).data())) : no_route);
  }
}

void Listener::store_keyed(uint8_t safi, View nlri, const std::optional<Digest>& digest) {
  if (static_cast<Safi>(safi) == Safi::evpn) {
    store_macs(nlri, digest);
  } else {
    store_vpn_routes(nlri, digest);
  }
}

void Listener::hold(size_t number, Tag tag) {
  wrong_routes_ += is_wrong(tag, (*wanted_)[number]) - is_wrong(held_[number], (*wanted_)[number]);
  held_[number] = tag;
}

}  // namespace load
