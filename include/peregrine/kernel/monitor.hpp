// Keeps the picture of the host up to date, by the kernel's notifications and by scans.
//
// Linux drops notifications when it has many, and sends none for much that goes with a link or an address. So those
// call for a scan: a dump of everything, against which the picture is corrected.
#pragma once

#include <functional>

#include "peregrine/kernel/agent.hpp"
#include "peregrine/kernel/host.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::kernel {

class Monitor {
 public:
  // Is told what concerns our own routes and objects, which the picture leaves out.
  class Handler {
   public:
    virtual ~Handler() = default;

    virtual void on_change() = 0;
    virtual void on_events_lost() = 0;
    virtual void on_link_down(uint32_t index) = 0;
    // The port is that of the program, or zero for the kernel. Without a route, an object was changed.
    virtual void on_interference(uint32_t port, const PrefixRoute* route) = 0;
    // Another program has replaced a route in our table and at our metric, which may have been ours.
    virtual void on_replaced(uint32_t port, const PrefixRoute& route) = 0;
    virtual void on_dumped(const std::vector<Object>& objects) = 0;
    virtual void on_dumped(const PrefixRoute& route) = 0;
  };

  struct ScanResult {
    std::string error;
    bool has_objects = false;  // the kernel knows nexthop objects
    net::FamilySet whole;      // of the others it may have missed routes, and another scan will follow
    DumpGaps gaps;
  };

  // Throws std::system_error.
  Monitor(transport::Loop& loop, Host& host, Handler& handler, uint32_t own_port,
          std::optional<uint32_t> predecessor_port = {});

  void ignore_only(uint32_t own_port) const { socket_.ignore(own_port); }

  void set_buffer_size(uint32_t bytes) const { socket_.set_buffer_size(bytes); }
  // Takes the notifications that are waiting.
  void catch_up();
  uint64_t overruns() const { return overruns_; }

  // With where our routes are: in the default instance, and in any by table. The dump of links must be asked for next.
  void begin_scan(const std::optional<TableAndMetric>& place, std::map<uint32_t, TableAndMetric> places);
  // Of our own, of which no notification comes.
  void note_request(const nlmsghdr& request);
  // The part to read after this chunk. Nothing if it ends the scan.
  static std::optional<Part> part_after(const DumpChunk& chunk);
  // With the last chunk it has a result.
  std::optional<ScanResult> take(const DumpChunk& chunk);

 private:
  struct Scan {
    Part part = Part::links;
    bool is_interrupted = false;  // this part
    bool has_interrupted_part = false;
    std::vector<Object> own_objects;
    ScanResult result;
  };

  bool read();
  void take_notification(const Event& event, uint32_t port);
  void take_dumped(Scan& scan, const Event& event);
  void finish_part(Scan& scan);
  const TableAndMetric* place_in(uint32_t table) const;
  const PrefixRoute* own_route_in(const Event& event) const;
  // With an ID of our span, though it may be another program's.
  const Object* own_object_in(const Event& event) const;
  bool is_ours(const Object& object) const {
    return table_and_metric_ && object.protocol == table_and_metric_->protocol;
  }

  Host& host_;
  Handler& handler_;
  Socket socket_;
  transport::SocketReader reader_;
  std::optional<TableAndMetric> table_and_metric_;
  std::map<uint32_t, TableAndMetric> places_;
  std::optional<Scan> scan_;
  bool was_interrupted_ = false;  // the last scan
  uint64_t overruns_ = 0;
};

}  // namespace peregrine::kernel
