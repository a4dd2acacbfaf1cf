// The NLRI of labeled and VPN routes (RFC 8277 2), taken apart into a key and labels, and put together again.
#pragma once

#include <cstdint>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/labels.hpp"

namespace peregrine::wire {

// Without labels it is a withdrawal.
struct LabeledKey {
  net::Bytes key;
  net::LabelStack labels;

  size_t label_octets() const { return 3 * (labels.empty() ? 1 : labels.size()); }
  size_t encoded_size() const { return key.size() + label_octets(); }
  // Whether its length in bits fits an octet.
  bool can_be_encoded() const { return key[0] + (8 * label_octets()) <= UINT8_MAX; }
  void write(net::Writer& out) const;
};

struct LabelRules {
  bool is_withdrawal = false;
  bool has_multiple_labels = false;  // the capability has been exchanged for the family
};

enum class LabeledNlri : uint8_t { good, too_many_labels, malformed };

// Unless it is malformed, appends its key. `labels` are set for an announcement that is good.
LabeledNlri read_labeled_nlri(net::Reader& reader, const net::FamilyFacts& row, LabelRules label_rules,
                              net::Writer& key, net::LabelStack& labels);

}  // namespace peregrine::wire
