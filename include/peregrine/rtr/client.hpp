// Keeps a copy of one cache's data: connects, asks, reconnects, and forgets what has expired.
#pragma once

#include <functional>
#include <memory>

#include "peregrine/config/config.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/rtr/protocol.hpp"
#include "peregrine/transport/background.hpp"
#include "peregrine/transport/closer.hpp"

namespace peregrine::rtr {

// What a cache has told, and when.
struct CacheData {
  std::shared_ptr<const policy::Rpki> data;
  uint8_t version = 0;
  Intervals intervals;
  net::Time updated;
};

class Client : transport::Stream::Handler {
 public:
  Client(transport::Loop& loop, transport::Closer& closer, const config::Cache& config, std::function<void()> on_data);

  const config::Cache& config() const { return config_; }
  void configure(const config::Cache& config);

  // Null until the first End of Data, and after expiry.
  const std::shared_ptr<const policy::Rpki>& data() const { return data_; }

  std::string_view state() const;
  const Protocol& protocol() const { return protocol_; }
  net::Time updated() const { return updated_; }
  const std::string& last_error() const { return last_error_; }

  // The records that could not be used, since the last full answer began.
  size_t skipped() const { return skipped_; }

  // The second is for a new client, which keeps it until the cache has answered or it expires.
  CacheData cache_data() const { return {data_, data_version_, intervals_, updated_}; }
  void inherit(const CacheData& inherited);

 private:
  void on_connected(transport::Stream& stream) override;
  size_t on_input(transport::Stream& stream, net::Bytes input) override;
  void on_written(transport::Stream& /*stream*/) override {}
  void on_closed(transport::Stream& stream, int error) override;
  void on_timer();

  void connect();
  void ask(net::Buffer query);
  void apply_updates();
  void fail(Failure failure);
  void choose_version(Failure& failure);
  void warn(const std::string& text);
  void take_data(Applied applied, const Intervals& intervals, uint8_t version);
  void set_data(std::shared_ptr<const policy::Rpki> data);
  void wait_for(net::Duration time);
  net::Duration refresh_time() const;
  net::Duration expire_time() const;
  net::Time expiry() const;

  transport::Loop& loop_;
  transport::Closer& closer_;
  config::Cache config_;
  std::function<void()> on_data_;
  transport::Timer timer_;
  net::Time deadline_ = net::never;  // to connect, to give up waiting, or to refresh

  std::unique_ptr<transport::Stream> stream_;
  Protocol protocol_;
  uint8_t next_version_;
  std::optional<uint8_t> failed_version_;  // of the last connection, if an error ended it before any End of Data
  bool has_whole_answer_ = false;          // on this connection
  bool is_connected_ = false;
  uint64_t failures_ = 0;
  uint64_t flushes_ = 0;  // the failures that take the data with them
  net::Duration last_delay_{};

  std::shared_ptr<const policy::Rpki> data_;
  uint8_t data_version_ = 0;
  std::optional<Update> waiting_update_;
  Intervals intervals_;
  net::Time updated_;
  net::Time expires_no_sooner_;
  std::string last_error_;
  size_t skipped_ = 0;
  net::RateLimit log_limit_;
  transport::Background background_;
};

}  // namespace peregrine::rtr
