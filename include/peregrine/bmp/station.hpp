// Keeps a connection to each BMP station, and feeds it as fast as it reads.
#pragma once

#include <list>
#include <memory>
#include <string>

#include "peregrine/bmp/feed.hpp"
#include "peregrine/transport/closer.hpp"

namespace peregrine::bmp {

class Station : transport::Stream::Handler {
 public:
  Station(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
          session::Speaker& speaker, config::BmpStation config);
  Station(const Station&) = delete;
  Station& operator=(const Station&) = delete;
  ~Station() override;

  // For when the RIB may have changed.
  void wake() { task_.wake(); }

  const config::BmpStation& config() const { return config_; }
  bool is_up() const { return feed_ != nullptr; }
  uint64_t connections() const { return connections_; }
  size_t backlog() const { return stream_ ? stream_->backlog() : 0; }
  const std::string& last_error() const { return last_error_; }

 private:
  void on_connected(transport::Stream& stream) override;
  size_t on_input(transport::Stream& /*stream*/, net::Bytes input) override { return input.size(); }  // RFC 7854 3.2
  void on_written(transport::Stream& /*stream*/) override { wake(); }
  void on_closed(transport::Stream& stream, int error) override;
  void on_timer();
  bool step();
  void connect();
  void fail(const std::string& why);

  transport::Loop& loop_;
  transport::Closer& closer_;
  session::RoutingView routing_;
  session::Speaker& speaker_;
  config::BmpStation config_;
  transport::Task task_;
  transport::Timer timer_;
  std::unique_ptr<transport::Stream> stream_;
  std::unique_ptr<Feed> feed_;
  net::Time deadline_;  // to connect, or to give up on a connection that gets nowhere
  net::Time connected_at_ = net::never;
  net::Time statistics_due_ = net::never;
  net::Duration retry_delay_{};
  uint64_t connections_ = 0;
  std::string last_error_;
};

class Stations {
 public:
  Stations(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
           session::Speaker& speaker)
      : loop_(loop), closer_(closer), routing_(routing), speaker_(speaker) {}

  // Those that are as before stay connected, unless the router has another identity.
  void configure(const config::Config& config);
  void close() { stations_.clear(); }
  void wake();

  const std::list<Station>& all() const { return stations_; }

 private:
  transport::Loop& loop_;
  transport::Closer& closer_;
  session::RoutingView routing_;
  session::Speaker& speaker_;
  std::pair<net::Asn, net::Address> identity_;
  std::list<Station> stations_;
};

}  // namespace peregrine::bmp
