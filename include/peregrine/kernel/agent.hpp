// Makes the system calls that can take long, for a thread of its own: the kernel does the work of a request or a dump
// within the call, and may first have to wait for its routing lock.
#pragma once

#include "peregrine/kernel/netlink.hpp"

namespace peregrine::kernel {

struct WriteResult {
  std::vector<Refusal> refusals;
  std::string error;  // if it is not known what became of the requests
};

struct DumpChunk {
  Part part{};
  net::Buffer messages;
  bool is_last = false;         // of its part
  bool is_interrupted = false;  // the part has changed during the dump
  int error = 0;
};

class Agent {
 public:
  // Throws std::system_error.
  Agent();

  uint32_t port() const { return writer_.port(); }

  WriteResult write(net::Bytes requests);
  // About a millisecond's worth. A part must be read to its end before the next.
  DumpChunk read_dump(Part part);

 private:
  Socket writer_;  // the process's first, so that its port is our process ID, by which others can name us
  Socket dumper_;
  bool is_dumping_ = false;
};

}  // namespace peregrine::kernel
