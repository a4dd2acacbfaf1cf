// Whether routes from one source may be chosen, and with what attributes.
//
// The order is: the checks that no policy can override; what the session removes or adds; the policy; and then
// what must hold whatever the policy did.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "peregrine/policy/damping.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/wire/role.hpp"

namespace peregrine::rib {

struct ImportRules {
  net::Asn local_asn = 0;
  uint32_t router_id = 0;
  std::optional<net::Address> local_address;  // of the session
  bool reject_as_set = false;
  bool enforce_first_as = false;
  size_t allowed_own_as = 0;
  std::optional<wire::Role> role;

  std::optional<net::Asn> session_asn;  // RFC 7705's Local AS
  bool prepends_session_asn = false;

  wire::AttributeCodeSet dropped;
  bool trusts_rpki_community = false;
  bool honors_graceful_shutdown = false;
  bool draining = false;
  net::FamilySet long_lived_stale;
  policy::Policy policy = policy::Policy::accept();
  net::Asn member_asn = 0;  // ours, if we are in a confederation, whose AS is then `local_asn`
  uint32_t cluster_id = 0;
  bool is_client = false;
  std::optional<std::vector<net::Prefix>> allowed_next_hops;  // besides its own; absent for any
  std::optional<policy::Damping> damping;
  policy::CommunitySet reserved_communities;  // which only we may attach
  bool validates_flowspec = false;

  bool operator==(const ImportRules&) const = default;
};

class Importer {
 public:
  struct Outcome {
    Rejection rejection = Rejection::none;
    net::Bytes attributes;  // the very bytes that came in, unless something changed
    LocalMarks marks;
  };
  using Callback = std::function<void(const Outcome&, std::span<policy::Item>)>;

  explicit Importer(ImportRules rules) : rules_(std::move(rules)) {}

  const ImportRules& rules() const { return rules_; }
  void set_rules(ImportRules rules) { rules_ = std::move(rules); }
  void set_counts_hits(bool counts) { counts_hits_ = counts; }

  // Passes each item to `decided` once.
  void run(const SourceIdentity& source, net::Family family, net::Bytes received, const policy::Rpki* rpki,
           std::span<policy::Item> items, const Callback& decided, const policy::RouteKeys* keys = nullptr);

 private:
  using Role = std::optional<wire::Role>;  // ours, if it applies to the family

  Rejection screen(const SourceIdentity& source, Role role, net::Bytes received) const;
  Rejection screen_next_hop(const SourceIdentity& source, net::Bytes received) const;
  Rejection screen_reflection(net::Bytes received) const;
  net::Bytes without_reserved(net::Bytes received);
  net::Bytes before_policy(const SourceIdentity& source, Role role, net::Bytes received);
  Outcome after_policy(const policy::Verdict& verdict, net::Bytes received, net::Family family);

  ImportRules rules_;
  policy::Evaluator evaluator_;
  bool counts_hits_ = true;
  wire::AttributeEditor editor_;
  net::Writer trusted_;
  net::Writer before_;
  net::Writer after_;
};

}  // namespace peregrine::rib
