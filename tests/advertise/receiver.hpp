// A neighbor's end of the connection. It reads as slowly as the test likes, and parses UPDATEs by itself.
#pragma once

#include <deque>
#include <map>
#include <set>

#include "peregrine/advertise/advertiser.hpp"

namespace peregrine::test {

// The values of a route's attributes by code, with the next hop of any family under 3.
using AttributeValues = std::map<int, net::Buffer>;
using RouteTable = std::map<net::Prefix, AttributeValues>;

// Without their IDs, which are the sender's to choose.
using PathTable = std::map<net::Prefix, std::multiset<AttributeValues>>;

AttributeValues values_of(net::Bytes attributes);

class Receiver : public advertise::UpdateSink {
 public:
  void send(net::PatchedSlice messages) override;
  size_t backlog() const override { return backlog_; }
  void report_oversize(size_t prefixes) override { oversize += prefixes; }
  void report_limit(net::Family /*family*/) override { is_over_limit = true; }

  void read(size_t most_messages = SIZE_MAX);
  const net::Slice& last_slice() const { return last_unpatched_; }
  PathTable paths() const;

  std::vector<advertise::Membership*> resumed;  // after each read
  bool takes_path_ids = false;

  RouteTable routes;
  std::map<std::pair<net::Prefix, uint32_t>, AttributeValues> routes_by_id;
  size_t refreshes_begun = 0;
  size_t refreshes_ended = 0;
  size_t updates = 0;
  size_t announcements = 0;
  size_t needless_withdrawals = 0;
  size_t oversize = 0;
  bool is_over_limit = false;
  std::vector<std::pair<net::Prefix, AttributeValues>> history;  // empty values for a withdrawal
  std::vector<size_t> routes_at_end_of_rib;

 private:
  void apply(net::Reader body);
  void take_refresh_marker(net::Reader body);
  void store(net::Bytes prefixes, net::IpVersion version, const AttributeValues& values);

  std::deque<net::Slice> queue_;
  net::Slice last_unpatched_;
  std::set<std::pair<net::Prefix, uint32_t>> stale_;
  size_t backlog_ = 0;
};

}  // namespace peregrine::test
