// The one picture of the host: its links, addresses and nexthop objects, and all routes but ours. It has no I/O, and
// is kept up by the kernel's notifications and by scans. It is itself the default instance's view, and has one for
// each VRF.
#pragma once

#include <map>
#include <set>

#include "peregrine/kernel/host_table.hpp"
#include "peregrine/rib/instance_queue.hpp"

namespace peregrine::kernel {

class Host : public HostTable {
 public:
  struct Changes : TableChanges {
    std::set<uint32_t> links;
    std::vector<std::pair<rib::InstanceId, TableChanges>> vrfs;
  };

  explicit Host(rib::PagePool& pool) : HostTable(*this, pool, rib::default_instance) {}
  Host(const Host&) = delete;
  Host& operator=(const Host&) = delete;
  ~Host() override = default;

  bool follows(const PrefixRoute& entry) const;

  // It lasts as long as the host, and is empty until it is given a device.
  const HostTable& add_vrf(rib::InstanceId instance, rib::PagePool& pool);
  // Zero takes it away. The routes of its table come with the next scan.
  void set_device(rib::InstanceId instance, uint32_t device, uint32_t table);
  // The VRF with this table, or with this index, is where the default instance runs. It holds for links from now on.
  void set_default_vrf(uint32_t table, uint32_t device) { default_vrf_ = {table, device}; }

  // Takes a notification. False if the kernel may also have changed what it does not tell of, or if it is not clear.
  bool apply(const Event& event);

  // From here on it follows the main table and that of `place`, of which it must not be given our own routes.
  void begin_scan(const std::optional<TableAndMetric>& place);
  void take_dumped(const Event& event);
  // A part is interrupted if it changed during its dump, which may then lack anything. False if another scan is needed.
  bool finish_part(Part part, bool is_interrupted, const DumpGaps& gaps);
  void abandon_scan();

  bool has_changes() const;
  // Since the last call, with a bounded number of prefixes.
  Changes take_changes();

 private:
  friend HostTable;

  // Of a link, an address or an object.
  using Key = std::tuple<Part, uint32_t, net::Address, net::Prefix>;

  struct Scan {
    std::set<Key> dumped;
    std::set<Key> notified;  // which is newer than the dump
    bool has_interrupted_ipv4_dump = false;
  };

  static Key key_of(const Event& event);
  bool apply(Verb verb, net::LinkState link);
  void mark_subnets_changed(uint32_t index);
  bool remove_addresses(uint32_t index);
  bool apply(Verb verb, const LinkAddress& address);
  bool apply(Verb verb, const Object& object);
  bool apply(Verb verb, const PrefixRoute& entry);
  std::vector<Event> removals_of(Part part) const;
  std::vector<rib::Gateway> gateways_of(const Route& route) const;
  // Both are null unless an instance has it. They are for changing it.
  HostTable* table_of_device(uint32_t device);
  HostTable* table_of(const PrefixRoute& entry);
  void move_addresses(const net::Interface& interface, uint32_t vrf_before);
  bool any_table(bool (HostRoutes::*has)(uint32_t) const, uint32_t what) const;
  template <typename Change>
  void change_each_table(Change change);
  void mark_users_of_changed_links();

  std::optional<TableAndMetric> table_and_metric_;
  net::Interfaces interfaces_;
  std::map<uint32_t, Object> objects_;
  std::pair<uint32_t, uint32_t> default_vrf_{config::main_table, 0};
  std::map<rib::InstanceId, HostTable> vrfs_;
  std::map<uint32_t, HostTable*> vrfs_by_device_;
  std::map<uint32_t, HostTable*> vrfs_by_table_;
  rib::InstanceQueue changed_vrfs_;
  std::optional<Scan> scan_;
  std::set<uint32_t> changed_links_;
  std::set<uint32_t> flapped_links_;  // the routes that use these, or the objects, have yet to be marked as changed
  std::set<uint32_t> changed_objects_;
};

}  // namespace peregrine::kernel
