// Asks the daemon.
#pragma once

#include <filesystem>
#include <functional>
#include <stdexcept>

#include <boost/json/object.hpp>

#include "peregrine/net/time.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::cli {

class Unreachable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

using OnLine = std::function<void(const boost::json::object&)>;

class Connection {
 public:
  // Throws Unreachable.
  explicit Connection(const std::filesystem::path& socket);

  void send(const boost::json::object& request);

  // Calls `on_line` for each line of the next answer, up to the one without "more". Throws Unreachable.
  void receive(const OnLine& on_line);

  // Waits that long, or returns false as soon as the daemon closes it. No answer must be due.
  bool stays_open_for(net::Duration time) const;

 private:
  std::filesystem::path path_;
  transport::Descriptor socket_;
  std::string buffered_;
};

// On a connection of its own.
inline void ask(const std::filesystem::path& socket, const boost::json::object& request, const OnLine& on_line) {
  Connection connection(socket);
  connection.send(request);
  connection.receive(on_line);
}

}  // namespace peregrine::cli
