// The IGP beside us: the costs of its routes, and what is amiss in how the two daemons are set up.
//
// FRR's zebra gives every route in the kernel the metric 20 (NL_DEFAULT_ROUTE_METRIC in 8.4, ROUTE_INSTALLATION_METRIC
// in 10.3), and BIRD by default 32. A change of cost alone does not show there. So they are asked, again and again,
// about the routes that lead to our next hops.
#pragma once

#include <set>

#include "peregrine/config/config.hpp"
#include "peregrine/kernel/host.hpp"
#include "peregrine/rib/next_hops.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::kernel {

struct IgpAnswer {
  IgpCosts costs;
  std::string error;
};

// It blocks, for a bounded time.
IgpAnswer ask_for_costs(IgpDaemon daemon, const std::filesystem::path& socket, const std::set<net::Prefix>& prefixes);

class Igp {
 public:
  // `on_costs` follows each change that it makes to the host.
  Igp(transport::Loop& loop, Host& host, const rib::NextHops& next_hops, std::function<void()> on_costs);

  void configure(const config::Kernel& config);
  // For when the host's routes have changed.
  void wake();
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  struct Daemon {
    Daemon(transport::Loop& loop, IgpDaemon its_kind) : kind(its_kind), asker(loop) {}

    IgpDaemon kind;
    std::optional<std::filesystem::path> socket;
    std::set<net::Prefix> prefixes;  // its routes that lead to next hops
    size_t routes_at_default_metric = 0;
    std::string error;
    transport::Background asker;
  };

  bool is_present() const;
  void set_socket(Daemon& daemon, const std::optional<std::filesystem::path>& socket);
  void review();
  void ask(Daemon& daemon);
  std::vector<std::string> advice() const;

  Host& host_;
  const rib::NextHops& next_hops_;
  std::function<void()> on_costs_;
  config::Kernel config_;
  std::vector<std::string> warnings_;
  net::Time rest_until_;
  transport::Timer timer_;
  Daemon frr_;
  Daemon bird_;
};

}  // namespace peregrine::kernel
