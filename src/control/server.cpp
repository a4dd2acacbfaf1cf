#include "peregrine/control/server.hpp"

#include <boost/json/monotonic_resource.hpp>
#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "peregrine/control/request.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::control {
namespace {

using transport::Stream;

constexpr size_t most_clients = 128;
constexpr size_t longest_request = size_t{64} * 1024;
constexpr size_t most_backlog = size_t{256} * 1024;
// A reply that waits is asked again ever less often, since most wait only for a short write.
constexpr std::chrono::milliseconds first_poll_interval{1};
constexpr std::chrono::milliseconds longest_poll_interval{50};

}  // namespace

class Server::Client : Stream::Handler {
 public:
  Client(Server& server, transport::Descriptor socket)
      : server_(server),
        stream_(std::make_unique<Stream>(server.loop_, std::move(socket), Stream::Start::connected,
                                         transport::Lane::work, static_cast<Stream::Handler&>(*this))),
        task_(server.loop_, transport::Lane::work, [this] { return step(); }),
        timer_(server.loop_, [this] { task_.wake(); }) {}

  // Destroys this client.
  void turn_away(const std::string& why) {
    send({{"error", why}});
    server_.closer_.close(std::move(stream_));
    leave();
  }

 private:
  size_t on_input(Stream& stream, net::Bytes input) override {
    requests_ += net::text_of(input);
    stream.pause_input(true);
    task_.wake();
    return input.size();
  }

  void on_written(Stream& /*stream*/) override { task_.wake(); }

  void on_closed(Stream& /*stream*/, int error) override {
    is_broken_ = error != 0;
    requests_ += '\n';  // the last request need not have one
    task_.wake();
  }

  bool step() {
    if (is_broken_) {
      hang_up();
      return false;
    }
    if (stream_->backlog() >= most_backlog) {
      return false;
    }
    if (net::Clock::now() < next_poll_) {
      timer_.expire_by(next_poll_);
      return false;
    }
    try {
      return reply_ ? continue_reply(*reply_) : take_request();
    } catch (const net::InvalidValue& error) {
      reply_.reset();
      send({{"error", error.what()}});
      return true;
    }
  }

  bool take_request() {
    const size_t end = requests_.find('\n');
    if (std::min(end, requests_.size()) > longest_request) {
      turn_away(fmt::format("a request can have at most {} bytes", longest_request));
      return false;
    }
    if (end == std::string::npos) {
      stream_->pause_input(false);
      if (stream_->input_has_ended() && stream_->backlog() == 0) {
        hang_up();
      }
      return false;
    }
    const std::string line = requests_.substr(0, end);
    requests_.erase(0, end + 1);
    if (!net::trim(line).empty()) {
      const Request request(line, Access::full);
      poll_interval_ = first_poll_interval;
      reply_ = request.command().run(server_.services_, request);
    }
    return true;
  }

  bool continue_reply(const Reply& reply) {
    json::monotonic_resource memory;
    json::object line(&memory);
    const Reply::Status status = reply.next(line);
    if (status == Reply::Status::finished) {
      reply_.reset();
      send(line);
    } else if (!line.empty()) {
      line["more"] = true;
      send(line);
    }
    if (status == Reply::Status::waiting) {
      is_broken_ = stream_->is_hung_up();
      next_poll_ = net::Clock::now() + poll_interval_;
      poll_interval_ = std::min(poll_interval_ * 2, longest_poll_interval);
    }
    return true;
  }

  void send(const json::object& line) {
    stream_->send(net::Slice::of(net::copy_of(net::bytes_of(net::as_utf8(serialize(line)) + '\n'))));
  }

  void hang_up() {
    server_.closer_.abort(std::move(stream_));
    leave();
  }

  void leave() {
    server_.clients_.remove_if([this](const auto& client) { return client.get() == this; });
  }

  Server& server_;
  std::unique_ptr<Stream> stream_;
  transport::Task task_;
  transport::Timer timer_;
  std::string requests_;
  std::optional<Reply> reply_;
  net::Time next_poll_;
  std::chrono::milliseconds poll_interval_ = first_poll_interval;
  bool is_broken_ = false;
};

Server::Server(transport::Loop& loop, transport::Closer& closer, Services& services)
    : loop_(loop), closer_(closer), services_(services) {}

void Server::listen(transport::Descriptor socket) {
  listener_.emplace(loop_, std::move(socket),
                    [this](transport::Descriptor client) { on_connection(std::move(client)); });
}

Server::~Server() = default;

void Server::on_connection(transport::Descriptor socket) {
  Client& client = *clients_.emplace_back(std::make_unique<Client>(*this, std::move(socket)));
  if (clients_.size() > most_clients) {
    client.turn_away(fmt::format("the daemon already has {} control clients", most_clients));
  }
}

}  // namespace peregrine::control
