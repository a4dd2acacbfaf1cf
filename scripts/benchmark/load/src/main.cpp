// Plays every neighbor of one BGP daemon, for ../../generator.py: bench-load MODE NAME=VALUE...
//
// It reports in lines on standard output, of which "failed WHY" may come at any time. After "ready" it waits for a line
// on standard input, so that the driver can read the daemon's CPU time or begin a change.
#include <poll.h>
#include <unistd.h>

#include <cmath>
#include <iostream>
#include <map>

#include "prober.hpp"

namespace load {
namespace {

class Arguments {
 public:
  explicit Arguments(std::span<char*> words) {
    for (const std::string word : words) {
      const size_t equals = word.find('=');
      values_[word.substr(0, equals)] = std::stod(word.substr(equals + 1));
    }
  }

  double number(const std::string& name) const {
    const auto found = values_.find(name);
    if (found == values_.end()) {
      throw std::runtime_error("the argument " + name + " is missing");
    }
    return found->second;
  }

  uint32_t count(const std::string& name) const { return static_cast<uint32_t>(number(name)); }
  Seconds timeout() const { return Seconds(number("timeout")); }
  Seconds interval() const { return Seconds(number("interval")); }
  Seconds longest() const { return Seconds(number("longest")); }

  Shape shape() const {
    if (count("prefixes") > AddressPlan::max_prefixes) {
      throw std::runtime_error("there is no room for so many prefixes");
    }
    return {count("prefixes"), count("feeds"), count("listeners"), count("seed"), number("packing")};
  }

  // With enough probes to last until the timeout.
  WithdrawalShape withdrawal_shape() const {
    return {static_cast<uint32_t>(longest() / interval()) + 2, count("exported"), count("mark")};
  }

 private:
  std::map<std::string, double> values_;
};

void report(const std::string& line) {
  std::cout << line << '\n' << std::flush;
}

// Returns nothing once the driver has closed the pipe.
std::optional<std::string> next_line() {
  std::string line;
  return std::getline(std::cin, line) ? std::optional(line) : std::nullopt;
}

bool has_input() {
  pollfd input{.fd = STDIN_FILENO, .events = POLLIN};
  return poll(&input, 1, 0) > 0;
}

void wait_for_driver(Peers& peers) {
  report("ready");
  if (!next_line()) {
    throw std::runtime_error("the driver has gone");
  }
  peers.restart_timeout();
}

// Reports "converged SECONDS".
void converge(Peers& peers, Clock::time_point start) {
  while (!peers.has_converged()) {
    peers.poll();
  }
  report("converged " + std::to_string(Seconds(Clock::now() - start).count()));
}

void load_tables(Peers& peers, const Workload& workload) {
  peers.poll_for(Seconds(2));  // some daemons wait before they first advertise, which is not to be timed
  const Bytes end_of_rib = end_of_rib_message(workload.safi);
  for (uint32_t peer = 0; peer < workload.neighbors.size(); ++peer) {
    peers.queue(peer, workload.neighbors[peer].updates);
    peers.queue(peer, end_of_rib);
  }
  wait_for_driver(peers);
  converge(peers, Clock::now());
}

void fail_over(Peers& peers, const Workload& workload) {
  peers.poll_for(Seconds(1));
  for (Listener& listener : peers.listeners()) {
    listener.want(workload.tables[table_after]);
  }
  wait_for_driver(peers);
  const auto start = Clock::now();
  peers.disconnect(0);
  converge(peers, start);
}

// For a driver that watches the result itself. The sessions stay until it sends a second line.
void feed(const Workload& workload, Seconds timeout) {
  Peers peers(workload, timeout);
  load_tables(peers, workload);
  while (!has_input()) {
    peers.poll();
  }
}

void time_convergence(const Workload& workload, Seconds timeout, bool with_failover) {
  Peers peers(workload, timeout);
  load_tables(peers, workload);
  if (with_failover) {
    fail_over(peers, workload);
  }
  next_line();  // the sessions stay up until the driver has read the daemon's memory
}

// Reports "probing", and withdraws until the driver has sent a line and the listeners have the result of its change, or
// for the longest time. Then it reports "ended SECONDS", without them if the change has not, and "delays SECONDS...".
void probe(Peers& peers, Prober& prober, Seconds longest) {
  const auto start = Clock::now();
  report("probing");
  while (Clock::now() - start < longest && (prober.withdrawn() == 0 || !peers.has_converged() || !has_input())) {
    prober.withdraw_if_due();
    prober.poll();
  }
  // The driver may still be waiting for its commands, and that must not count against the last withdrawals.
  while (prober.is_waiting() && !has_input()) {
    prober.poll();
  }
  next_line();
  report("ended " + (peers.has_converged() ? std::to_string(Seconds(Clock::now() - start).count()) : ""));
  while (prober.is_waiting()) {
    prober.poll();
  }
  std::string line = "delays";
  for (const Seconds delay : prober.delays()) {
    line += ' ' + std::to_string(delay.count());
  }
  report(line);
}

// Each round begins with a line that says how many of the listeners, from the first, the change leaves with the mark.
void time_withdrawals(const Arguments& arguments) {
  const WithdrawalShape shape = arguments.withdrawal_shape();
  const Workload workload = withdrawal_workload(arguments.shape(), shape);
  Peers peers(workload, arguments.timeout());
  load_tables(peers, workload);
  double phase = 0;
  while (const std::optional<std::string> line = next_line()) {
    peers.restart_timeout();
    peers.send(probe_feed, workload.neighbors[probe_feed].updates);
    wait_for_probes(peers, shape.probes);
    const size_t marked = std::stoul(*line);
    for (size_t i = 0; i < peers.listeners().size(); ++i) {
      peers.listeners()[i].want(workload.tables[i < marked ? table_after : table_before]);
    }
    wait_for_driver(peers);
    phase = std::fmod(phase + 0.382, 1);  // so that the rounds probe different moments of the change
    Prober prober(peers, workload.plan, arguments.interval(), phase * arguments.interval());
    probe(peers, prober, arguments.longest());
  }
}

// A line for each client.
void print_filters(const Workload& workload) {
  for (const Neighbor& client : workload.neighbors) {
    for (const uint32_t prefix : client.allowed) {
      std::cout << workload.plan.text(prefix) << ' ';
    }
    std::cout << '\n';
  }
}

// A line for each prefix of the table, the exported ones first.
void print_origins(const Workload& workload) {
  for (const Group& group : workload.groups) {
    for (uint32_t i = 0; i < group.count; ++i) {
      std::cout << workload.plan.text(group.first + i) << ' ' << group.origin_as << '\n';
    }
  }
}

void run(const std::string& mode, const Arguments& arguments) {
  const Shape shape = arguments.shape();
  if (mode == "transit") {
    time_convergence(transit_workload(shape), arguments.timeout(), shape.feeds > 1);
  } else if (mode == "provider") {
    time_convergence(provider_workload(shape), arguments.timeout(), false);
  } else if (mode == "route-server") {
    time_convergence(route_server_workload(shape), arguments.timeout(), false);
  } else if (mode == "evpn") {
    time_convergence(evpn_workload(shape, arguments.count("vnis")), arguments.timeout(), false);
  } else if (mode == "evpn-feed") {
    feed(evpn_workload(shape, arguments.count("vnis")), arguments.timeout());
  } else if (mode == "ipv4-vpn") {
    time_convergence(vpn_workload(shape), arguments.timeout(), false);
  } else if (mode == "filters") {
    print_filters(route_server_workload(shape));
  } else if (mode == "withdrawal") {
    time_withdrawals(arguments);
  } else if (mode == "origins") {
    print_origins(withdrawal_workload(shape, arguments.withdrawal_shape()));
  } else {
    throw std::runtime_error("there is no mode " + mode);
  }
}

}  // namespace
}  // namespace load

int main(int argc, char** argv) {
  try {
    if (argc < 2) {
      throw std::runtime_error("usage: bench-load MODE NAME=VALUE...");
    }
    load::run(argv[1], load::Arguments(std::span(argv, argc).subspan(2)));
    return 0;
  } catch (const std::exception& error) {
    std::cout << "failed " << error.what() << '\n';
    return 1;
  }
}
