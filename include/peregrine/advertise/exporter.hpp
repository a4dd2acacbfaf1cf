// Whether routes go to a kind of neighbor, and with what attributes (RFC 4271 5.1, 9.1.3, 9.2).
//
// The order is: the rules that no policy can override; the policy, which sees the route as it is in the Loc-RIB;
// and then the changes that the session calls for.
#pragma once

#include <cstdint>
#include <functional>

#include "peregrine/advertise/export_profile.hpp"
#include "peregrine/advertise/steering.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/sources.hpp"

namespace peregrine::advertise {

enum class Withheld : uint8_t {
  no,
  export_policy,
  internal_to_internal,
  well_known_community,
  only_to_customer,
  suppressed,
  no_next_hop,
  inexpressible,
  // These depend on the single neighbor, so they are never the exporter's verdict.
  own_route,
  own_next_hop,
  hidden,
  oversize,
};

// One path to each of some prefixes.
struct Offer {
  const rib::SourceIdentity& source;
  net::Bytes attributes;
  net::Bytes received;
  const policy::Rpki* rpki = nullptr;
  policy::Hits hits = policy::Hits::ignored;
  bool is_from_client = false;
};

class Exporter {
 public:
  // For routes that are not withheld, attributes(), next_hop() and steering() hold during the call.
  using Callback = std::function<void(Withheld, std::span<policy::Item>)>;

  explicit Exporter(ExportProfile profile) : profile_(std::move(profile)) {}

  const ExportProfile& profile() const { return profile_; }
  void set_profile(const ExportProfile& profile) { profile_ = profile; }
  bool exports_nothing() const { return profile_.policy.rejects_everything() && !profile_.originates_default; }
  bool reads_rpki() const { return profile_.policy.reads_rpki() || profile_.sends_rpki_community; }

  // Passes each item to `decided` once.
  void run(const Offer& offer, std::span<policy::Item> items, const Callback& decided);

  // The same for the default route that we make up, which no policy is asked about.
  void run_default(std::span<policy::Item> items, const Callback& decided);

  wire::AttributeList& attributes() { return editor_.list(); }
  const net::Address& next_hop() const { return next_hop_; }
  const Steering& steering() const { return steering_; }

  // The term that decided last; null if none did.
  const policy::Term* term() const { return term_; }
  // Why the last that was inexpressible is.
  std::string_view objection() const { return objection_; }

  // A copy of attributes(), with the sender's AS prepended as the steering asks. Valid until the next call.
  wire::AttributeList& steered_attributes(size_t prepends);

 private:
  struct Run;

  Withheld screen(const Offer& offer);
  void after_policy(const Run& run, const policy::Verdict& verdict, std::span<policy::Item> items);
  Withheld rewrite(const rib::SourceIdentity& source, const policy::Verdict& verdict);
  void decide_in_dialect(const Run& run, const policy::Verdict& verdict, std::span<policy::Item> items);
  std::optional<wire::NextHop> choose_next_hop(const rib::SourceIdentity& source, bool is_chosen) const;
  bool is_on_shared_subnet(const net::Address& address) const;
  void rewrite_for_external(const rib::SourceIdentity& source, bool is_med_chosen);
  void remove_member_asns();
  void put_our_as_in_path();
  void mark_reflected(const rib::SourceIdentity& source);
  void set_rpki_community(policy::OriginState state);

  ExportProfile profile_;
  policy::Evaluator evaluator_;
  wire::AttributeEditor editor_;
  net::Address next_hop_;
  Steering steering_;
  net::Asn sender_asn_ = 0;
  bool is_long_lived_stale_ = false;  // the offer, as screen() has found
  const policy::Term* term_ = nullptr;
  std::string_view objection_;
  wire::AttributeList steered_;
  std::array<net::Writer, Steering::most_prepends> steered_paths_;
};

}  // namespace peregrine::advertise
