// Routers with shortest paths, and an interior in each domain that passes alerts to the right exit and packets to all.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <vector>

#include "peregrine/bgmp/tree.hpp"

namespace peregrine::test {

// Border router 42 is in domain 4, which has 10.4.0.0/16, and is the root of 234.10.4.0.
bgmp::PeerOrInterior neighbor_of(int router);
net::Prefix prefix_of(int domain);
net::Prefix sender_in(int domain);
net::Prefix group_of(int domain);

class Internet {
 public:
  explicit Internet(const std::vector<std::vector<int>>& links);

  void join(int domain, const bgmp::Channel& channel);
  void leave(int domain, const bgmp::Channel& channel);
  void cut(int first, int second);

  // How often each domain's interior is given the packet.
  std::map<int, int> send(int domain, const net::Prefix& group);

  bgmp::Tree& tree(int router) { return routers_.at(router).tree; }
  std::vector<int> routers_with(const bgmp::Channel& channel) const;
  // Calls `how`, and lets the trees settle.
  void change(const std::function<void()>& how);

  std::multiset<int> used_links;  // by their places in the list, from 1

 private:
  struct Router : bgmp::Alerts {
    Router(Internet& internet, int number);
    bool on_join(const bgmp::Channel& channel) override {
      asked.insert(channel);
      return true;
    }
    void on_prune(const bgmp::Channel& channel) override { asked.erase(channel); }

    bgmp::Tree tree;
    std::shared_ptr<const bgmp::Forwarding> forwarding = std::make_shared<bgmp::Forwarding>();
    std::set<bgmp::Channel> asked;
    std::set<bgmp::Channel> alerted;
  };

  bool hears(int number, int from, bgmp::Port port) const;
  std::map<int, bgmp::Port> peers_of(int number) const;
  // By domain: its distance from the target, its exit, and the exit's next hop.
  std::map<int, std::array<int, 3>> exits_to(int target) const;
  void route();
  void alert(int number, Router& router);

  std::map<bgmp::Port, std::vector<int>> links_;
  std::map<int, Router> routers_;
  std::map<int, std::set<bgmp::Channel>> members_;
};

}  // namespace peregrine::test
