// Keeps the links and the tables up to date, and sends the requests.
//
// The kernel tells of our own entries too, and that is the only way in which they get into the tables. So the tables
// never have what the kernel has not, and they are read only between batches, when all notifications are in.
#pragma once

#include <memory>

#include "peregrine/evpn/links.hpp"
#include "peregrine/evpn/tables.hpp"
#include "peregrine/kernel/requests.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::evpn {

class Host {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;

    virtual void on_links() = 0;
    virtual void on_entry(const Tables::Change& change) = 0;
    // Anything may have changed.
    virtual void on_scan() = 0;
    virtual void on_refusal(const kernel::Refusal& refusal) = 0;
    // catch_up() may now succeed.
    virtual void on_progress() = 0;
  };

  Host(transport::Loop& loop, Handler& handler);
  Host(const Host&) = delete;
  Host& operator=(const Host&) = delete;
  ~Host();

  // Only while it is open does it follow the kernel. To be closed it must be idle.
  void open();
  void close();
  bool is_open() const { return is_open_; }
  // Nothing is being read or written.
  bool is_idle() const { return !background_.is_busy() && sent_ == queued_.size(); }
  // Takes notifications, and returns whether the tables may now be acted on.
  bool catch_up();

  const Links& links() const { return picture_.links; }
  const Tables& tables() const { return picture_.tables; }
  kernel::Requests& requests() { return requests_; }
  void send_requests();

  // Why the kernel cannot be read. Empty if it can.
  const std::string& error() const { return error_; }
  uint64_t overruns() const { return overruns_; }

 private:
  struct Sockets;
  struct Picture {
    Links links;
    Tables tables;
    std::string error;
  };

  bool step();
  bool read();
  void ask_for_scan(net::Duration delay);
  void scan();
  void take(Picture picture);
  void send_batch();

  transport::Loop& loop_;
  Handler& handler_;
  Picture picture_;
  kernel::Requests requests_;
  net::Buffer queued_;
  size_t sent_ = 0;
  bool is_open_ = false;
  bool has_scanned_ = false;
  bool is_scanning_ = false;
  bool has_gap_ = false;   // notifications were lost since the last scan
  size_t full_reads_ = 0;  // in a row
  net::Time scan_due_ = net::never;
  net::Time rest_until_;
  std::string error_;
  uint64_t overruns_ = 0;

  std::unique_ptr<Sockets> sockets_;
  transport::Task task_;
  transport::Timer timer_;
  transport::Background background_;  // a scan or a batch, never both
};

}  // namespace peregrine::evpn
