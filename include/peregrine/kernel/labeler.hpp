// Decides which labels we need, and tells export of each once the kernel has it.
//
// A VRF has one, which sends a packet to the VRF's table. A labeled or VPN route that may go out with our next hop has
// one that is swapped for the route's own (RFC 8277 3.2.2). Routes with the same next hop and labels share that.
#pragma once

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/kernel/lfib.hpp"

namespace peregrine::kernel {

class Labeler {
 public:
  Labeler(transport::Loop& loop, advertise::Pipeline& pipeline, state::StateFile& state);
  Labeler(const Labeler&) = delete;
  Labeler& operator=(const Labeler&) = delete;
  ~Labeler();

  void configure(const config::Config& config);
  // For when the RIB may have changed.
  void wake();
  // Whether a label has yet to be asked for, written or passed on.
  bool has_work();

  Lfib& lfib() { return lfib_; }
  const Lfib& lfib() const { return lfib_; }

 private:
  // The neighbors that may be sent one family's routes with our next hop.
  struct Receivers {
    size_t count = 0;
    std::optional<net::Address> only_one;
    bool takes_internal_routes = false;

    bool may_get_from(const rib::Source& source) const;
    bool operator==(const Receivers&) const = default;
  };

  struct Prefixes {
    Receivers receivers;
    rib::Follower follower;             // it keeps the IDs of those with a swap
    std::vector<rib::NextHopId> swaps;  // by prefix ID
    rib::PrefixBitmap waiting;          // for their swaps to be usable
  };

  struct Swap {
    const Lfib::Binding* binding = nullptr;
    size_t prefixes = 0;
  };

  static Receivers receivers_of(const config::Config& config, net::Family family);
  bool step();
  void bind_vrfs();
  void pass_on_vrf_labels();
  void take_changes();
  void visit(rib::Table& table, rib::PrefixId id);
  rib::NextHopId retain_swap(const rib::Table& table, rib::PrefixId id);
  void release_swap(rib::NextHopId hop);
  const Lfib::Binding& bind_swap(rib::NextHopId hop);

  advertise::Pipeline& pipeline_;
  rib::Rib& rib_;
  Lfib lfib_;
  std::set<std::string> labeled_vrfs_;
  std::map<std::string, const Lfib::Binding*> vrf_bindings_;
  bool has_new_vrfs_ = false;
  rib::Vrfs::Watch watch_;
  net::PerFamily<Prefixes> prefixes_;
  std::map<rib::NextHopId, Swap> swaps_;
  transport::Task task_;
};

}  // namespace peregrine::kernel
