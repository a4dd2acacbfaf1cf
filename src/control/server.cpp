#include "peregrine/control/server.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <deque>
#include <functional>
#include <utility>

#include <boost/json/monotonic_resource.hpp>
#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "caller.hpp"
#include "handlers.hpp"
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
// Pipelined announcements are run together, so that they share UPDATEs and one write of the state file.
constexpr size_t requests_per_step = 1024;
constexpr size_t most_waiting_replies = 16 * requests_per_step;

// Zero if it is in another PID namespace.
pid_t pid_of_peer(const transport::Descriptor& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return getsockopt(socket.number(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 ? peer.pid : 0;
}

}  // namespace

class Server::Client : Stream::Handler {
 public:
  using MakeStream = std::function<std::unique_ptr<Stream>(Stream::Handler&)>;

  Client(Server& server, const MakeStream& make_stream, session::HolderId holder = session::no_holder)
      : server_(server),
        stream_(make_stream(*this)),
        caller_(server.services_.own_routes, pid_of_peer(stream_->socket()), holder),
        task_(server.loop_, transport::Lane::work, [this] { return step(false); }),
        background_task_(server.loop_, transport::Lane::background, [this] { return step(true); }),
        timer_(server.loop_, [this] { task_.wake(); }) {}

  bool is_holder() const { return caller_.holder() != session::no_holder; }

  // Destroys this client.
  void turn_away(const std::string& why) {
    send({{"error", why}});
    server_.closer_.close(std::move(stream_));
    leave();
  }

  bool has_open_batch() const { return caller_.has_open_batch(); }

  // Those that have only their last line to go.
  void finish_replies() {
    while (!replies_.empty() && stream_->backlog() < most_backlog && continue_reply()) {
    }
    task_.wake();
  }

  void hand_over(net::SnapshotWriter& out) {
    out(caller_.holder());
    stream_->hand_over(out);
    out(requests_, replies_.size());
    for (const Reply& reply : replies_) {
      out(reply.awaits_upgrade);
    }
  }

  static std::unique_ptr<Client> take_over(net::SnapshotReader& in, Server& server) {
    const auto make_stream = [&](Stream::Handler& handler) {
      return Stream::take_over(in, server.loop_, transport::Lane::work, handler);
    };
    auto client = std::make_unique<Client>(server, make_stream, in.read<session::HolderId>());
    in(client->requests_);
    for (auto left = in.read<size_t>(); left > 0; --left) {
      client->replies_.push_back(in.read<bool>() ? await_upgrade(server.services_.upgrades.latest())
                                                 : Reply::of({{"error", "the daemon was upgraded; ask again"}}));
    }
    client->task_.wake();
    return client;
  }

 private:
  size_t on_input(Stream& stream, net::Bytes input) override {
    requests_ += net::text_of(input);
    stream.pause_input(requests_.size() > longest_request);
    task_.wake();
    return input.size();
  }

  void on_written(Stream& /*stream*/) override { task_.wake(); }

  void on_closed(Stream& /*stream*/, int error) override {
    is_broken_ = error != 0;
    requests_ += '\n';  // the last request need not have one
    task_.wake();
  }

  bool step(bool is_in_background) {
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
    if (take_requests()) {
      return true;
    }
    if (replies_.empty()) {
      await_request();
      return false;
    }
    if (is_in_background != replies_.front().in_background) {
      (is_in_background ? task_ : background_task_).wake();
      return false;
    }
    for (size_t count = 0; count < requests_per_step && !replies_.empty() && continue_reply(); ++count) {
    }
    return true;
  }

  // Returns whether the step is used up.
  bool take_requests() {
    size_t count = 0;
    size_t start = 0;
    for (; count < requests_per_step && may_take_request(); ++count) {
      const size_t end = requests_.find('\n', start);
      if (end == std::string::npos || end - start > longest_request) {
        break;
      }
      run(std::string_view(requests_).substr(start, end - start));
      start = end + 1;
    }
    requests_.erase(0, start);
    stream_->pause_input(requests_.size() > longest_request);
    return count == requests_per_step;
  }

  bool may_take_request() const {
    return replies_.empty() || (replies_.back().may_overlap && replies_.size() < most_waiting_replies);
  }

  void run(std::string_view line) {
    if (net::trim(line).empty()) {
      return;
    }
    poll_interval_ = first_poll_interval;
    try {
      const Request request(line, server_.access_, &caller_);
      replies_.push_back(request.command().run(server_.services_, request));
    } catch (const net::InvalidValue& error) {
      replies_.push_back(Reply::of({{"error", error.what()}}));
    }
  }

  // May destroy this client.
  void await_request() {
    if (requests_.size() > longest_request) {
      turn_away(fmt::format("a request can have at most {} bytes", longest_request));
    } else if (stream_->input_has_ended() && stream_->backlog() == 0) {
      hang_up();
    }
  }

  // Sends a line of the first reply. Returns whether that reply is finished.
  bool continue_reply() {
    json::monotonic_resource memory;
    json::object line(&memory);
    Reply::Status status = Reply::Status::finished;
    try {
      status = replies_.front().next(line);
    } catch (const net::InvalidValue& error) {
      line = {{"error", error.what()}};
    }
    if (status == Reply::Status::finished) {
      replies_.pop_front();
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
    return status == Reply::Status::finished;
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
  Caller caller_;
  transport::Task task_;
  transport::Task background_task_;
  transport::Timer timer_;
  std::string requests_;
  std::deque<Reply> replies_;
  net::Time next_poll_;
  std::chrono::milliseconds poll_interval_ = first_poll_interval;
  bool is_broken_ = false;
};

Server::Server(transport::Loop& loop, transport::Closer& closer, Services& services, Access access)
    : loop_(loop), closer_(closer), services_(services), access_(access) {}

void Server::listen(transport::Descriptor socket) {
  listener_.emplace(loop_, std::move(socket),
                    [this](transport::Descriptor client) { on_connection(std::move(client)); });
}

Server::~Server() = default;

void Server::drop_clients() {
  clients_.clear();
}

void Server::on_connection(transport::Descriptor socket) {
  const auto make_stream = [&](Stream::Handler& handler) {
    return std::make_unique<Stream>(loop_, std::move(socket), Stream::Start::connected, transport::Lane::work, handler);
  };
  Client& client = *clients_.emplace_back(std::make_unique<Client>(*this, make_stream));
  // Holders stay for ever, so they have a limit of their own, or they would lock the operator out.
  if (std::cmp_greater(std::ranges::count_if(clients_, std::not_fn(&Client::is_holder)), most_clients)) {
    client.turn_away(fmt::format("the daemon already has {} control clients", most_clients));
  }
}

bool Server::has_open_batch() const {
  return std::ranges::any_of(clients_, &Client::has_open_batch);
}

void Server::finish_replies() {
  std::ranges::for_each(clients_, &Client::finish_replies);
}

void Server::hand_over(net::SnapshotWriter& out) {
  out.begin("clients");
  out(clients_.size());
  for (const auto& client : clients_) {
    client->hand_over(out);
  }
}

void Server::take_over(net::SnapshotReader& in) {
  in.begin("clients");
  for (auto left = in.read<size_t>(); left > 0; --left) {
    clients_.push_back(Client::take_over(in, *this));
  }
}

}  // namespace peregrine::control
