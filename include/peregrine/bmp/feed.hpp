// All that one connection to a station is told. It begins with everything, so a new connection resynchronizes.
#pragma once

#include <list>
#include <map>

#include "peregrine/bmp/mirror.hpp"
#include "peregrine/bmp/views.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::bmp {

class Feed : session::Observer {
 public:
  // `wake` asks for step() to be called.
  Feed(const config::BmpStation& config, const session::RoutingView& routing, session::Speaker& speaker,
       std::function<void()> wake);
  Feed(const Feed&) = delete;
  Feed& operator=(const Feed&) = delete;
  ~Feed() override;

  // Adds some routes to the output. False if there are none to add.
  bool step();

  void add_statistics();
  void add_termination() { write_termination(out_); }

  net::Buffer take_output();

 private:
  // The sessions of one instance, and what they have sent.
  struct AdjRibsIn {
    MonitoredPeers peers;
    net::FamilySet families;  // that have views
    std::list<AdjRibInView> views;
  };

  void on_up(const session::Neighbor& neighbor) override;
  void on_down(const session::Neighbor& neighbor, const fsm::action::SessionDown& down) override;
  void on_parameters(const session::Neighbor& neighbor) override;
  net::FamilySet families_in_use() const;
  void add_loc_rib();
  void widen_loc_rib();
  void add_adj_ribs_in(rib::InstanceId instance, net::FamilySet families);
  bool step_adj_ribs_in(rib::InstanceId instance);
  void note_work_in(rib::InstanceId instance);
  void note_complete_tables();
  bool step_mirrors();

  const config::BmpStation& config_;
  session::RoutingView routing_;
  session::Speaker& speaker_;
  std::function<void()> wake_;
  Peer loc_rib_;
  net::FamilySet loc_rib_families_;  // that its Peer Up has declared
  std::map<rib::InstanceId, AdjRibsIn> instances_;
  rib::ActiveVrfs active_vrfs_{routing_.rib};
  std::map<rib::PeerId, Monitored*> peers_;                    // of all instances
  std::map<rib::PeerId, const session::Session*> incomplete_;  // those that have yet to send End-of-RIB
  std::map<rib::PeerId, Mirror> mirrors_;
  rib::PeerId next_mirror_{};
  std::list<LocRibView> loc_ribs_;
  net::Writer out_;
};

}  // namespace peregrine::bmp
