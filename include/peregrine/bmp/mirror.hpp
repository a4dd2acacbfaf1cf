// A neighbor's Adj-RIB-Out for a station (RFC 8671). It is a second member of the neighbor's update group, so it shares
// its UPDATEs, and is left behind like any slow neighbor if the station is slow.
#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "peregrine/bmp/messages.hpp"
#include "peregrine/session/session.hpp"

namespace peregrine::bmp {

class Mirror : advertise::UpdateSink {
 public:
  Mirror(advertise::Advertiser& advertiser, const session::Session& session, std::function<void()> on_output);

  void follow(const session::Session& session);

  // Writes some of what is waiting. False if nothing is.
  bool write_some(net::Writer& out, const Peer& peer);

 private:
  void send(net::PatchedSlice messages) override;
  size_t backlog() const override { return backlog_; }
  void report_oversize(size_t /*prefixes*/) override {}
  void report_limit(net::Family /*family*/) override {}

  std::function<void()> on_output_;
  uint8_t flags_;
  std::deque<net::PatchedSlice> waiting_;
  size_t backlog_ = 0;
  net::PerFamily<std::unique_ptr<advertise::Membership>> memberships_;
};

}  // namespace peregrine::bmp
