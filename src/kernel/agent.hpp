// Does all the talking to the kernel, on a thread of its own, because the kernel does the work within the system call.
#pragma once

#include "netlink.hpp"
#include "peregrine/kernel/news.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::kernel {

class Agent {
 public:
  Agent(transport::Loop& loop, std::function<void(News)> tell);

  void set_buffer_size(uint32_t bytes) const { monitor_.set_buffer_size(bytes); }

  // Is answered with a WriteResult.
  void write(net::Bytes requests);

  // Reads everything afresh, in steps, and is answered with sightings and a ScanResult. One at a time.
  void begin_scan(const std::optional<Place>& place);
  bool scan_step();

 private:
  struct Scan {
    std::optional<Place> place;
    HostTable table;
    size_t stage = 0;
    bool is_requested = false;
    std::vector<Event> missed;       // notifications that may be newer than the dump
    std::set<HostTable::Part> torn;  // changed during their dumps, which may then lack anything
    ScanResult result;
  };

  bool read_notifications();
  void catch_up();
  void take_notification(const Event& event, News& news);
  bool read_dump(Scan& scan, News& news);
  static void take_dumped(Scan& scan, const nlmsghdr& message, News& news);
  void finish_scan(Scan& scan, News& news);
  void tell(News news);

  std::function<void(News)> tell_;
  Socket writer_;
  Socket dumper_;
  Socket monitor_;
  transport::SocketReader reader_;
  transport::Task scanner_;
  std::optional<Place> place_;
  HostTable table_;
  std::optional<Scan> scan_;
  bool was_torn_ = false;  // the last scan
};

}  // namespace peregrine::kernel
