#include "peregrine/wire/capabilities.hpp"

#include <algorithm>
#include <array>

namespace peregrine::wire {
namespace {

struct CapabilityRule {
  uint8_t code;
  std::optional<size_t> length;  // a capability with another length is malformed
  size_t item_size = 1;          // as is one whose length is no multiple of this
  void (*decode)(net::Reader& value, Capabilities& into);
  void (*encode)(const Capabilities& from, std::vector<net::Writer>& values);
};

constexpr uint16_t restart_state_bit = 0x8000;
constexpr uint16_t notification_bit = 0x4000;
constexpr uint16_t restart_time_bits = 0x0fff;
constexpr uint8_t forwarding_state_bit = 0x80;
constexpr uint32_t stale_time_bits = 0xffffff;
constexpr uint16_t ipv6_afi = 2;

void decode_extended_next_hop(net::Reader& value, Capabilities& into) {
  while (!value.empty()) {
    const uint16_t afi = value.u16();
    const uint16_t safi = value.u16();
    const auto family = safi <= UINT8_MAX ? net::find_family(afi, static_cast<uint8_t>(safi)) : std::nullopt;
    if (value.u16() == ipv6_afi && family && facts(*family).version == net::IpVersion::v4) {
      into.extended_next_hop.insert(*family);
    }
  }
}

void encode_extended_next_hop(const Capabilities& from, std::vector<net::Writer>& values) {
  for (const net::Family family : from.extended_next_hop.members()) {
    values.resize(1);
    values[0].u16(facts(family).afi);
    values[0].u16(facts(family).safi);
    values[0].u16(ipv6_afi);
  }
}

// RFC 8277 2.1: only the first counts, and in it the first triple of each family. A count below two is ignored.
void decode_multiple_labels(net::Reader& value, Capabilities& into) {
  net::PerFamily<uint8_t> counts{};
  net::FamilySet seen;
  while (!value.empty()) {
    const auto family = net::read_family(value);
    if (const uint8_t count = value.u8(); family && !seen.contains(*family)) {
      seen.insert(*family);
      counts[*family] = count > 1 ? count : 0;
    }
  }
  into.multiple_labels = into.multiple_labels.value_or(counts);
}

void encode_multiple_labels(const Capabilities& from, std::vector<net::Writer>& values) {
  for (const net::Family family : net::labeled_families) {
    if (const uint8_t count = from.most_labels(family); count > 1) {
      values.resize(1);
      write_family(values[0], family);
      values[0].u8(count);
    }
  }
}

// RFC 4724 3: only the last counts. One that is cut short is as if it were not there.
void decode_graceful_restart(net::Reader& value, Capabilities& into) {
  const uint16_t head = value.u16();
  GracefulRestart restart{(head & restart_state_bit) != 0, (head & notification_bit) != 0,
                          static_cast<uint16_t>(head & restart_time_bits)};
  while (!value.empty()) {
    const auto family = net::read_family(value);
    if (const uint8_t flags = value.u8(); family) {
      restart.families.insert(*family);
      restart.forwarding_preserved.set(*family, (flags & forwarding_state_bit) != 0);
    }
  }
  into.graceful_restart = value.ok() ? std::optional(restart) : std::nullopt;
}

void encode_graceful_restart(const Capabilities& from, std::vector<net::Writer>& values) {
  if (const auto& restart = from.graceful_restart) {
    net::Writer& value = values.emplace_back();
    value.u16((restart->restarted ? restart_state_bit : 0) | (restart->with_notifications ? notification_bit : 0) |
              restart->restart_time);
    for (const net::Family family : restart->families.members()) {
      write_family(value, family);
      value.u8(restart->forwarding_preserved.contains(family) ? forwarding_state_bit : 0);
    }
  }
}

// RFC 9072 does not widen the length of one capability, and this one grows fastest.
static_assert(7 * net::all_families.size() <= UINT8_MAX);

void decode_long_lived(net::Reader& value, Capabilities& into) {
  LongLived long_lived;
  while (!value.empty()) {
    const auto family = net::read_family(value);
    if (const uint32_t rest = value.u32(); family) {
      long_lived.stale_time[*family] = rest & stale_time_bits;
      long_lived.forwarding_preserved.set(*family, (rest >> 24 & forwarding_state_bit) != 0);
    }
  }
  into.long_lived = value.ok() ? std::optional(long_lived) : std::nullopt;
}

void encode_long_lived(const Capabilities& from, std::vector<net::Writer>& values) {
  if (const auto& long_lived = from.long_lived) {
    net::Writer& value = values.emplace_back();
    for (const net::Family family : net::all_families) {
      if (long_lived->stale_time[family] > 0) {
        const uint32_t flags = long_lived->forwarding_preserved.contains(family) ? forwarding_state_bit : 0;
        write_family(value, family);
        value.u32(flags << 24 | long_lived->stale_time[family]);
      }
    }
  }
}

constexpr uint8_t receive_bit = 1;
constexpr uint8_t send_bit = 2;

// RFC 7911 4: with any other mode, the capability is as if it were not there.
void decode_add_path(net::Reader& value, Capabilities& into) {
  AddPath add_path = into.add_path;
  while (!value.empty()) {
    const auto family = net::read_family(value);
    const uint8_t mode = value.u8();
    if (mode == 0 || mode > (receive_bit | send_bit)) {
      return;
    }
    if (family) {
      add_path.receive.set(*family, (mode & receive_bit) != 0);
      add_path.send.set(*family, (mode & send_bit) != 0);
    }
  }
  into.add_path = add_path;
}

void encode_add_path(const Capabilities& from, std::vector<net::Writer>& values) {
  for (const net::Family family : net::all_families) {
    if (const int mode = (from.add_path.receive.contains(family) ? receive_bit : 0) |
                         (from.add_path.send.contains(family) ? send_bit : 0);
        mode != 0) {
      values.resize(1);
      write_family(values[0], family);
      values[0].u8(mode);
    }
  }
}

template <bool Capabilities::* Flag>
constexpr CapabilityRule without_value(uint8_t code) {
  return {
      .code = code,
      .decode = [](net::Reader&, Capabilities& into) { into.*Flag = true; },
      .encode = [](const Capabilities& from, std::vector<net::Writer>& values) { values.resize(from.*Flag ? 1 : 0); }};
}

constexpr auto capability_rules = std::to_array<CapabilityRule>({
    {
        .code = 1,  // RFC 4760 8
        .length = 4,
        .decode =
            [](net::Reader& value, Capabilities& into) {
              const uint16_t afi = value.u16();
              value.skip(1);
              net::FamilySet families = into.multiprotocol.value_or(net::FamilySet());
              if (const auto family = net::find_family(afi, value.u8())) {
                families.insert(*family);
              }
              into.multiprotocol = families;
            },
        .encode =
            [](const Capabilities& from, std::vector<net::Writer>& values) {
              for (const net::Family family : from.multiprotocol.value_or(net::FamilySet()).members()) {
                values.emplace_back().u32(facts(family).afi << 16 | facts(family).safi);
              }
            },
    },
    without_value<&Capabilities::route_refresh>(2),                                       // RFC 2918 2
    {.code = 5, .decode = decode_extended_next_hop, .encode = encode_extended_next_hop},  // RFC 8950 4
    without_value<&Capabilities::extended_messages>(6),                                   // RFC 8654 3
    {.code = 8, .item_size = 4, .decode = decode_multiple_labels, .encode = encode_multiple_labels},
    {
        .code = 9,  // RFC 9234 4.1
        .length = 1,
        .decode =
            [](net::Reader& value, Capabilities& into) {
              const Role role = std::min(static_cast<Role>(value.u8()), Role::unknown);
              into.role = into.role.value_or(role) == role ? role : Role::unknown;
            },
        .encode =
            [](const Capabilities& from, std::vector<net::Writer>& values) {
              if (from.role) {
                values.emplace_back().u8(static_cast<uint8_t>(*from.role));
              }
            },
    },
    {.code = 64, .decode = decode_graceful_restart, .encode = encode_graceful_restart},
    {
        .code = 65,  // RFC 6793 3
        .length = 4,
        .decode = [](net::Reader& value, Capabilities& into) { into.four_octet_as = value.u32(); },
        .encode =
            [](const Capabilities& from, std::vector<net::Writer>& values) {
              if (from.four_octet_as) {
                values.emplace_back().u32(*from.four_octet_as);
              }
            },
    },
    {.code = 69, .decode = decode_add_path, .encode = encode_add_path},
    without_value<&Capabilities::enhanced_refresh>(70),  // RFC 7313 3.1
    {.code = 71, .decode = decode_long_lived, .encode = encode_long_lived},
});

}  // namespace

net::Buffer Capabilities::encode() const {
  net::Writer out;
  for (const CapabilityRule& rule : capability_rules) {
    std::vector<net::Writer> values;
    rule.encode(*this, values);
    for (const net::Writer& value : values) {
      out.u8(rule.code);
      out.u8(value.size());
      out.bytes(value.view());
    }
  }
  return net::copy_of(out.view());
}

bool decode_capabilities(net::Bytes parameter, Capabilities& into) {
  net::Reader reader(parameter);
  while (!reader.empty()) {
    const auto* rule = std::ranges::find(capability_rules, reader.u8(), &CapabilityRule::code);
    net::Reader value(reader.take(reader.u8()));
    if (rule == capability_rules.end()) {
      continue;  // RFC 5492 3: an unknown capability is ignored.
    }
    if ((rule->length && value.remaining() != *rule->length) || value.remaining() % rule->item_size != 0) {
      return false;
    }
    rule->decode(value, into);
  }
  return reader.ok();
}

}  // namespace peregrine::wire
