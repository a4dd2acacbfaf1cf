// From TABLE_DUMP, TABLE_DUMP_V2 and BGP4MP records (RFC 6396, RFC 8050) to the routes of the recorded peers.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "peregrine/mrt/record.hpp"
#include "peregrine/wire/evpn.hpp"
#include "peregrine/wire/update_decoder.hpp"

namespace peregrine::mrt {

struct Peer {
  net::Address address;
  net::Asn asn = 0;
  uint32_t bgp_identifier = 0;  // the low bits of the address, where the file does not say
};

class Decoder {
 public:
  class Sink {
   public:
    virtual ~Sink() = default;

    // `timestamp` is when the peer sent them, in seconds since 1970. It is zero if the file does not say.
    virtual void on_routes(const Peer& peer, const wire::Routes& routes, uint32_t timestamp) = 0;
    virtual void on_session_down(const net::Address& peer) = 0;

    // A record, or a route in one, that could not be used.
    virtual void on_skipped(const std::string& why) = 0;
  };

  explicit Decoder(Sink& sink);

  // Throws BadFile if the record's own structure is broken.
  void decode(const Record& record);

 private:
  // What a recorded OPEN has said.
  struct Opened {
    uint32_t identifier = 0;
    net::FamilySet multiple_labels;
  };

  void decode_table_dump(uint16_t subtype, net::Reader& body);
  void decode_table_dump_v2(uint16_t subtype, net::Reader& body);
  void decode_peer_index(net::Reader& body);
  void decode_rib(net::Family family, bool path_ids, net::Reader& body);
  void decode_generic_rib(bool path_ids, net::Reader& body);
  std::optional<wire::Nlri> read_generic_nlri(const net::FamilyFacts& row, bool path_ids, net::Reader& body);
  void decode_entries(net::Family family, wire::Nlri nlri, bool path_ids, net::Reader& body);
  net::Bytes with_evpn_fields(net::Family family);
  net::Bytes read_next_hop(net::Family family);
  void decode_entry(const Peer& peer, net::Family family, const wire::Nlri& nlri, net::Bytes attributes,
                    uint32_t originated);
  void decode_bgp4mp(uint16_t subtype, net::Reader& body);
  void decode_message(Peer peer, net::Bytes bytes);

  Sink& sink_;
  uint32_t record_timestamp_ = 0;
  std::vector<Peer> peer_index_;
  std::map<net::Address, Opened> opens_;
  wire::AttributeDecoder entry_decoder_;
  wire::UpdateDecoder update_decoder_;
  net::Writer canonical_;
  net::Writer keys_;  // of the generic record that is being read
  net::Writer evpn_fields_;
  net::Writer evpn_canonical_;
  wire::AttributeEditor editor_;
  net::Writer next_hop_;
};

}  // namespace peregrine::mrt
