#include "peregrine/transport/worker.hpp"

#include <pthread.h>

namespace peregrine::transport {

// A confined thread can name only itself.
Worker::Worker(Loop& loop, const char* name)
    : loop_(loop), thread_([&loop, name] {
        pthread_setname_np(pthread_self(), name);
        loop.run();
      }) {}

Worker::~Worker() {
  loop_.post([this] { loop_.stop(); });
}

}  // namespace peregrine::transport
