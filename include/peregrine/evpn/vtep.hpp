// Makes the host a VTEP (RFC 8365, RFC 9135): it follows the devices, and decides when routes are imported and when the
// kernel is written. Routes in VRFs are the leaker's and the kernel part's; of those it has only the routers' MACs.
#pragma once

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/evpn/importer.hpp"
#include "peregrine/evpn/snooper.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/rt_memberships.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::evpn {

class Vtep : Host::Handler {
 public:
  struct Totals {
    size_t vnis_up = 0;
    MacVrf::Counts macs;  // these two are of the layer-2 VNIs
    MacVrf::Counts addresses;
  };

  Vtep(transport::Loop& loop, advertise::Pipeline& pipeline, const session::Speaker& speaker,
       const net::Interfaces& interfaces, state::StateFile& state);
  Vtep(const Vtep&) = delete;
  Vtep& operator=(const Vtep&) = delete;
  ~Vtep() override;

  // Takes over the entries of the daemon before this one.
  void restore();
  // After the leaker has been configured.
  void configure(const config::Config& config);
  // For when the RIB may have changed.
  void wake();

  // Each is for good. The first calls back once none of ours is left; the second leaves them as they are.
  void remove_all(std::function<void()> done);
  void freeze() { is_frozen_ = true; }

  size_t clear_duplicates(std::optional<net::Vni> vni,
                          const std::optional<std::variant<net::MacAddress, net::Address>>& only);

  bool is_on() const { return rules_.is_vtep; }
  const Rules& rules() const { return rules_; }
  const Vnis& vnis() const { return vnis_; }
  // Null unless it is among vnis(), and up.
  const MacVrf* mac_vrf(net::Vni vni) const;
  const Importer& importer() const { return importer_; }
  const Host& host() const { return host_; }
  // Whether the kernel has a route to a remote VTEP. An answer is used for up to a second.
  bool can_reach(const net::Address& vtep) const;
  // With those about the host's settings and routes, which are read now.
  std::vector<std::string> warnings_of(net::Vni vni) const;
  std::vector<std::string> warnings() const;
  std::vector<std::string> consequences_of(const config::Config& next) const;
  Totals totals() const;
  uint64_t moves() const { return surroundings_.moves; }
  uint64_t refusals() const { return refusals_; }
  bool keeps_leftovers() const { return surroundings_.keeps_leftovers; }
  // Whether all that is wanted has been asked for and answered.
  bool is_converged();

  // Whether the daemon before this one has left entries, and whether it has yet to read the host or the routes.
  bool has_leftovers() const { return !surroundings_.left.empty(); }
  bool is_reading();

  // Taking over follows the first configure().
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  void on_links() override;
  void on_entry(const Tables::Change& change) override;
  void on_scan() override;
  void on_refusal(const kernel::Refusal& refusal) override;
  void on_progress() override { task_.wake(); }

  bool has_work();
  bool step();
  void send_requests();
  void follow_devices();
  void apply(Vnis vnis);
  void log_change(net::Vni vni, const VniSettings* before, const VniSettings& now);
  void remove_unserved(const std::map<net::Vni, Devices>& found);
  void pass_on_tunnel_ends();
  void ask_for_targets();
  void start_snooping();
  void note_router(const rib::NextHopKey& hop, rib::NextHopId id, bool is_used);
  bool has_heard_from_all() const;
  void drop_leftovers();
  void on_timer();
  std::vector<std::string> advice_on_forwarding(const VniSettings& settings, const MacVrf& mac_vrf) const;

  transport::Loop& loop_;
  advertise::Pipeline& pipeline_;
  const session::Speaker& speaker_;
  const net::Interfaces& interfaces_;
  Rules rules_;
  Vnis vnis_;
  Host host_;
  Surroundings surroundings_;
  MacVrfs mac_vrfs_{surroundings_};
  Importer importer_;
  session::OwnMemberships memberships_;
  std::optional<Snooper> snooper_;
  std::string snooper_error_;

  bool is_configured_ = false;
  bool has_new_links_ = false;
  net::Time links_rest_until_;
  bool restarts_gracefully_ = false;
  net::Time leftovers_deadline_;
  bool had_heard_from_all_ = false;  // at the last tick
  std::map<MacVrfs::Key, std::string> refused_;
  net::Time retry_at_;
  net::Duration retry_delay_{};
  uint64_t refusals_ = 0;
  bool is_frozen_ = false;
  std::function<void()> on_left_;
  mutable std::map<net::Address, bool> reachable_;
  mutable net::Time reachable_until_;

  transport::Task task_;
  transport::Timer timer_;
  transport::Timer links_timer_;
};

}  // namespace peregrine::evpn
