// Decides which receivers get which of the offered paths, and with what attributes (RFC 4271 9.1.3, 9.2).
//
// Each set of attributes meets, in this order: the rules that no policy can override; the policy, which sees the route
// as it is in the Loc-RIB; the tests of the receiver; the Rewriter; and RT constraint. Receivers stay together until
// one of these tells them apart. It only reads the RIB.
#pragma once

#include <set>
#include <vector>

#include "peregrine/advertise/exports.hpp"
#include "peregrine/advertise/rewriter.hpp"
#include "peregrine/advertise/rt_filtering.hpp"

namespace peregrine::advertise {

class Exporter {
 public:
  // Whether the positions that each term has matched are wanted, or only their number.
  enum class Hits : uint8_t { counted, listed };

  // Uses up the offers. `sets` must have been reset for these receivers. The result is valid until the next call.
  Exports& run(Offers& offers, const Receivers& receivers, ReceiverSets& sets, Hits hits = Hits::counted);

 private:
  // What all of one run has in common.
  struct Run {
    Offers& offers;
    const Receivers& receivers;
    const ExportProfile& profile;
    ReceiverSets& sets;
    Hits hits;
    bool is_fallback = false;
  };

  void note_clusters(Offers& offers);
  void offer_fallbacks(const Run& run);
  void export_path(const Run& run, rib::SourceId source, rib::AttributesId attributes, policy::Routes routes);
  void export_default(const Run& run, const policy::Routes& routes);
  void run_policy(const Run& run, const OutgoingPath& path, const policy::PolicyContext& context, net::Bytes attributes,
                  const policy::Routes& routes);
  void announce(const Run& run, const OutgoingPath& path, const policy::PolicyContext& context,
                const policy::Verdict& verdict);

  // Each divides the variations further, or drops receivers from them.
  void choose_next_hops(const Run& run, const OutgoingPath& path, const policy::Verdict& verdict);
  void leave_out_sender(const Run& run, const OutgoingPath& path, net::Bytes received);
  void apply_control_communities(const Run& run);
  void override_asns(const Run& run, net::Bytes attributes);
  void divide_by_origin_state(const policy::PolicyContext& context, net::Bytes attributes);
  template <typename Alter>
  void set_apart(const Run& run, ReceiverSet some, Alter alter);
  void withhold(const Run& run, ReceiverSet some, Withheld why);

  std::span<policy::Item> expressible(const ExportRestriction& restriction, const wire::AttributeList& attributes,
                                      std::span<policy::Item> items);
  std::span<policy::Item> labeled(const Run& run, const OutgoingPath& path, const Variation& variation,
                                  const wire::AttributeList& attributes);
  void add_announcement(const Run& run, const policy::Verdict& verdict, const Variation& variation,
                        const wire::AttributeList& attributes);

  Exports exports_;
  policy::Evaluator evaluator_;
  ControlCommunities control_;
  Rewriter rewriter_;
  RtFiltering rt_filtering_;
  std::vector<Variation> variations_;
  std::vector<ReceiverSet> waiting_;  // by position: who has not been given a path yet
  std::vector<Receiver> found_;
  std::set<std::pair<uint32_t, rib::PeerId>> clusters_;  // of the reflectors that the memberships in hand are from
  std::vector<policy::Item> items_;
};

}  // namespace peregrine::advertise
