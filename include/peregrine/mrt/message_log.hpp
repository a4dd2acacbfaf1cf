// Logs what neighbors send, and when their sessions begin and end, as BGP4MP (RFC 6396 4.4, RFC 8050 3). What the disk
// cannot take is dropped and reported, and never holds up a session.
#pragma once

#include <list>

#include "peregrine/mrt/file_writer.hpp"
#include "peregrine/mrt/series.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::mrt {

struct Bgp4mpSubtype;

class MessageLog : session::Observer {
 public:
  MessageLog(transport::Loop& loop, session::Speaker& speaker)
      : speaker_(speaker), timer_(loop, [this] { on_timer(); }) {}
  MessageLog(const MessageLog&) = delete;
  MessageLog& operator=(const MessageLog&) = delete;
  ~MessageLog() override;

  void configure(const std::optional<config::MrtSeries>& series);

  // For good. It returns once all is on the disk.
  void finish();

  uint64_t failures() const { return failures_; }

 private:
  void on_up(const session::Neighbor& neighbor) override;
  void on_down(const session::Neighbor& neighbor, const fsm::action::SessionDown& down) override;
  void on_message(const session::Neighbor& neighbor, const wire::Message& message) override;
  void add(const session::SessionParameters& parameters, const Bgp4mpSubtype& kind, net::Bytes payload);
  void add_message(const session::SessionParameters& parameters, net::Bytes message, bool path_ids);
  void add_state_change(const session::SessionParameters& parameters, uint16_t from, uint16_t to);
  void flush();
  void close();
  void on_timer();
  void report(const std::string& error);

  session::Speaker& speaker_;
  std::optional<config::MrtSeries> series_;
  Period period_;
  std::unique_ptr<FileWriter> writer_;  // of this period, from its first record
  std::list<std::unique_ptr<FileWriter>> closing_;
  net::Time retry_at_;
  net::Writer records_;
  net::Writer body_;
  uint64_t failures_ = 0;
  net::RateLimit log_limit_;
  transport::Timer timer_;
};

}  // namespace peregrine::mrt
