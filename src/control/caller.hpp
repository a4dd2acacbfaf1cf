// What a connection to the control socket keeps from one request to the next. Its holds end with it.
#pragma once

#include "peregrine/session/own_routes.hpp"

namespace peregrine::control {

// The parts of a batch that have come so far.
struct OpenBatch {
  session::AnnouncementBatch batch;
  std::string vrf;
  uint64_t parts = 0;
  size_t lines = 0;
  bool discards = false;
};

class Caller {
 public:
  Caller(session::OwnRoutes& own_routes, pid_t pid, session::HolderId holder = session::no_holder)
      : own_routes_(own_routes), pid_(pid), holder_(holder) {}
  Caller(const Caller&) = delete;
  Caller& operator=(const Caller&) = delete;

  ~Caller() {
    if (holder_ != session::no_holder) {
      own_routes_.release(holder_);
    }
  }

  // `no_holder` until it has held something.
  session::HolderId holder() const { return holder_; }

  void hold(session::Announcement& announcement) {
    if (holder_ == session::no_holder) {
      holder_ = own_routes_.new_holder();
    }
    announcement.holder = holder_;
    announcement.holder_pid = pid_;
  }

  bool has_open_batch() const { return open_batch_.parts > 0; }
  OpenBatch& open_batch() { return open_batch_; }

 private:
  session::OwnRoutes& own_routes_;
  pid_t pid_;
  session::HolderId holder_;
  OpenBatch open_batch_;
};

}  // namespace peregrine::control
