#include "peregrine/transport/inheritance.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <map>
#include <mutex>

namespace peregrine::transport {
namespace {

// Nobody tells when a descriptor is closed, so its inode shows whether its number still means the same.
struct Noted {
  int number;
  ino_t inode;
};

struct Estate {
  std::mutex mutex;
  std::map<std::string, Descriptor> inherited;
  std::map<std::string, Noted> noted;
  size_t size_when_pruned = 0;
};

Estate& estate() {
  static auto* const only = new Estate;  // never destroyed, since threads may outlast main()
  return *only;
}

ino_t inode_behind(int number) {
  struct stat found{};
  return fstat(number, &found) == 0 ? found.st_ino : 0;
}

void prune(Estate& all) {
  std::erase_if(all.noted, [](const auto& each) { return inode_behind(each.second.number) != each.second.inode; });
  all.size_when_pruned = all.noted.size();
}

}  // namespace

Descriptor inherit_or_open(const std::string& name, const std::function<Descriptor()>& open) {
  Estate& all = estate();
  std::unique_lock lock(all.mutex);
  auto inherited = all.inherited.extract(name);
  lock.unlock();
  Descriptor descriptor = inherited ? std::move(inherited.mapped()) : open();
  if (descriptor) {
    lock.lock();
    all.noted[name] = {descriptor.number(), inode_behind(descriptor.number())};
    if (all.noted.size() > 2 * all.size_when_pruned) {
      prune(all);
    }
  }
  return descriptor;
}

bool is_inherited(const std::string& name) {
  const std::lock_guard lock(estate().mutex);
  return estate().inherited.contains(name);
}

// Each goes by way of a copy, since another thread may close it meanwhile.
void hand_over_descriptors(net::SnapshotWriter& out) {
  std::unique_lock lock(estate().mutex);
  prune(estate());
  const std::map<std::string, Noted> all = estate().noted;
  lock.unlock();
  std::vector<Descriptor> copies;
  for (const auto& [name, noted] : all) {
    const Descriptor& copy = copies.emplace_back(fcntl(noted.number, F_DUPFD_CLOEXEC, 0));
    if (!copy && errno != EBADF) {
      throw_system_error("cannot pass on a socket");
    }
    if (inode_behind(copy.number()) == noted.inode) {
      out(name);
      out.attach(copy.number());
    }
  }
  out(std::string());
  out.flush();
}

void take_over_descriptors(net::SnapshotReader& in) {
  for (auto name = in.read<std::string>(); !name.empty(); in(name)) {
    Descriptor descriptor(in.take_attached());
    const std::lock_guard lock(estate().mutex);
    estate().inherited[name] = std::move(descriptor);
  }
}

void close_inherited_descriptors() {
  const std::lock_guard lock(estate().mutex);
  estate().inherited.clear();
}

}  // namespace peregrine::transport
