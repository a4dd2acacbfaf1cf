// Packs prefixes into as few UPDATE messages as will hold them. No message ever exceeds the size limit.
#pragma once

#include <optional>

#include "peregrine/net/evpn.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/wire/attributes.hpp"
#include "peregrine/wire/labeled_nlri.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/nlri.hpp"
#include "peregrine/wire/two_octet.hpp"

namespace peregrine::wire {

// What a session has negotiated for the UPDATEs of one family.
struct Framing {
  bool path_ids = false;
  bool extended_messages = false;  // used only for attributes that need them
};

class UpdateEncoder {
 public:
  UpdateEncoder(net::Family family, bool four_octet_as, Framing framing = {}) {
    configure(facts(family), four_octet_as, framing);
  }

  // Between messages. Unlike a new encoder, it keeps its storage.
  void configure(const net::FamilyFacts& row, bool four_octet_as, Framing framing) {
    family_ = row.family;
    has_labels_ = row.traits.has_labels;
    is_evpn_ = row.traits.is_evpn;
    next_hop_codec_ = row.next_hop;
    four_octet_as_ = four_octet_as;
    framing_ = framing;
  }

  // The prefixes added next are announced with these canonical attributes, which the call uses up.
  void begin_announcements(AttributeList& attributes);

  // The same from their bytes. With none, no prefix fits.
  void begin_announcements(net::Bytes canonical);

  void begin_withdrawals();

  // Whether one message can hold the attributes and this prefix (RFC 4271 9.2).
  bool fits(const net::Prefix& prefix) const { return fits(encoded_size(prefix)); }
  bool fits(net::Bytes key) const {
    return fits(is_evpn_ ? net::evpn_nlri_size(key, evpn_fields_.view()) : key.size());
  }
  bool fits(const LabeledKey& route) const { return route.can_be_encoded() && fits(route.encoded_size()); }

  // It must fit. A key is that of a family with an NlriCodec. If that has labels, a bare key is for a withdrawal.
  void add(net::Writer& out, const LabeledKey& route, uint32_t path_id = 0);
  void add(net::Writer& out, net::Bytes key, uint32_t path_id = 0);
  void add(net::Writer& out, const net::Prefix& prefix, uint32_t path_id = 0);

  // Completes the last message.
  void finish(net::Writer& out);

 private:
  void begin_multiprotocol(AttributeCode code);
  bool fits(size_t nlri_size) const;
  void begin_nlri(net::Writer& out, size_t nlri_size, uint32_t path_id);
  void make_room(net::Writer& out, size_t nlri_size);
  size_t with_path_id(size_t nlri_size) const { return nlri_size + (framing_.path_ids ? 4 : 0); }
  size_t size_with_only(size_t nlri_size) const;

  net::Family family_{};
  bool has_labels_ = false;
  bool is_evpn_ = false;
  const net::NextHopCodec* next_hop_codec_ = nullptr;
  bool four_octet_as_ = true;
  Framing framing_;
  bool withdrawing_ = false;
  bool is_classic_ = false;  // without MP_REACH_NLRI or MP_UNREACH_NLRI
  bool too_large_ = false;   // even for an attribute's length field
  net::Writer before_prefixes_;
  net::Writer after_prefixes_;
  net::Writer next_hop_;
  net::Writer evpn_fields_;
  std::optional<size_t> open_message_;
  size_t end_of_room_ = 0;  // in the output: an NLRI that ends by there surely fits the open message
  TwoOctetTranslator translator_;
  AttributeList list_;
};

// The value of an attribute in an announcement of our own making. The next hop is found in MP_REACH_NLRI too.
net::Bytes locate_attribute(net::Bytes message, AttributeCode code);

// RFC 4724 2.
net::Buffer encode_end_of_rib(net::Family family);

}  // namespace peregrine::wire
