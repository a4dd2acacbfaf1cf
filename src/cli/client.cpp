#include "peregrine/cli/client.hpp"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <system_error>

#include <boost/json/monotonic_resource.hpp>
#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "peregrine/transport/socket.hpp"

namespace peregrine::cli {
namespace {

namespace json = boost::json;

transport::Descriptor connect(const std::filesystem::path& socket) {
  try {
    return transport::connect_unix(socket);
  } catch (const std::system_error& error) {
    throw Unreachable(std::string(error.what()) +
                      (error.code() == std::errc::permission_denied
                           ? "; only its owner and group may use it"
                           : "; is peregrined running, and is this its control.socket? --socket names another"));
  }
}

// A failure shows when the answer is read, and the daemon may have said why.
void write_all(const transport::Descriptor& connection, std::string_view text) {
  while (!text.empty()) {
    const ssize_t count = send(connection.number(), text.data(), text.size(), MSG_NOSIGNAL);
    if (count < 0 && errno != EINTR) {
      return;
    }
    text.remove_prefix(std::max<ssize_t>(count, 0));
  }
}

std::string read_line(const transport::Descriptor& connection, std::string& buffered) {
  size_t end = buffered.find('\n');
  while (end == std::string::npos) {
    std::array<char, size_t{64} * 1024> block{};
    const ssize_t count = recv(connection.number(), block.data(), block.size(), 0);
    if (count == 0 || (count < 0 && errno != EINTR)) {
      throw Unreachable("the daemon closed the connection before it had answered in full");
    }
    const size_t searched = buffered.size();
    buffered.append(block.data(), std::max<ssize_t>(count, 0));
    end = buffered.find('\n', searched);
  }
  std::string line = buffered.substr(0, end);
  buffered.erase(0, end + 1);
  return line;
}

}  // namespace

Connection::Connection(const std::filesystem::path& socket) : path_(socket), socket_(connect(socket)) {}

bool Connection::stays_open_for(net::Duration time) const {
  pollfd state{socket_.number(), POLLIN, 0};
  return poll(&state, 1, static_cast<int>(time.count())) <= 0;
}

void Connection::send(const json::object& request) {
  write_all(socket_, serialize(request) + '\n');
}

void Connection::receive(const OnLine& on_line) {
  for (bool more = true; more;) {
    json::monotonic_resource memory;
    json::error_code error;
    const json::value line = json::parse(read_line(socket_, buffered_), error, &memory);
    if (error || !line.is_object()) {
      throw Unreachable(path_.string() + " does not answer like peregrined");
    }
    more = line.get_object().contains("more");
    on_line(line.get_object());
  }
}

}  // namespace peregrine::cli
