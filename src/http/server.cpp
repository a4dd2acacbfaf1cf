#include "peregrine/http/server.hpp"

#include <utility>

#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <fmt/format.h>

#include "peregrine/transport/socket.hpp"
#include "response.hpp"

namespace peregrine::http {

namespace {

namespace beast = boost::beast;
using transport::Stream;

constexpr uint32_t longest_head = 8192;
constexpr size_t most_backlog = size_t{256} * 1024;
constexpr std::chrono::minutes longest_answer{10};
// Beyond max-connections, and only for monitoring, so that visitors cannot lock it out.
constexpr ptrdiff_t most_spare_connections = 16;
constexpr std::chrono::seconds spare_patience{1};

}  // namespace

class Server::Connection : Stream::Handler {
 public:
  Connection(Server& server, transport::Descriptor socket, Place place)
      : server_(server),
        place_(place),
        stream_(std::make_unique<Stream>(server.loop_, std::move(socket), Stream::Start::connected,
                                         transport::Lane::work, static_cast<Stream::Handler&>(*this))),
        task_(server.loop_, transport::Lane::work, [this] { return step(); }),
        timer_(server.loop_, [this] { on_timer(); }) {
    parser_.header_limit(UINT32_MAX);  // it would count only what it has not used yet
    timer_.expire_by(began_ + server.config_.timeout);
    if (place == Place::spare) {
      timer_.expire_by(began_ + spare_patience);
    }
  }

  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() override { std::erase(server_.visitors_, this); }

  Place place() const { return place_; }
  bool has_head() const { return has_head_; }

  void take_turn() {
    is_waiting_ = false;
    if (target_) {
      const Response whole = respond(server_.services_, *server_.delay_, server_.configured_at_, *target_);
      target_.reset();
      begin(wants_body_ ? whole : Response::of(whole.status, whole.content_type, {}));
    }
    continue_body();
    task_.wake();
  }

  // Destroys this connection.
  void turn_away() {
    refuse_for_room();
    continue_body();
    leave(true);
  }

 private:
  size_t on_input(Stream& /*stream*/, net::Bytes input) override {
    if (has_head_) {
      return input.size();
    }
    beast::error_code error;
    const net::Bytes allowed = input.first(std::min(input.size(), head_room_));
    const size_t used = parser_.put(boost::asio::const_buffer(allowed.data(), allowed.size()), error);
    head_room_ -= used;
    const bool wants_more = !parser_.is_header_done() && (!error || error == beast::http::error::need_more);
    if (wants_more && allowed.size() < input.size()) {
      refuse(431, fmt::format("a request can have at most {} bytes", longest_head));
    } else if (error && !wants_more) {
      refuse(400, "this is not an HTTP request: " + error.message());
    } else if (parser_.is_header_done()) {
      answer(parser_.get());
    }
    return has_head_ ? input.size() : used;
  }

  void on_written(Stream& /*stream*/) override { task_.wake(); }

  void on_closed(Stream& /*stream*/, int error) override {
    is_broken_ = error != 0 || !has_head_;
    task_.wake();
  }

  void on_timer() {
    const net::Time now = net::Clock::now();
    if (!has_head_ && place_ == Place::spare) {
      refuse_for_room();
    } else if (!has_head_) {
      refuse(408, "the request has taken too long");
    } else if (!stream_->check_delivery() || now - began_ > longest_answer) {
      is_broken_ = true;
      task_.wake();
    }
    timer_.expire_by(now + server_.config_.timeout);
  }

  void answer(const beast::http::request_header<>& request) {
    wants_body_ = request.method() == beast::http::verb::get;
    if (!wants_body_ && request.method() != beast::http::verb::head) {
      refuse(405, "this listener is read-only, and takes only GET and HEAD");
      return;
    }
    has_head_ = true;
    is_chunked_ = wants_body_ && request.version() >= 11;
    std::string target(request.target());
    is_visitor_ = !is_monitoring(target);
    if (is_visitor_ && place_ == Place::spare) {
      refuse_for_room();
      return;
    }
    target_ = std::move(target);
    task_.wake();
  }

  void refuse(unsigned status, const std::string& why) { begin(Response::of(status, text_type, why + '\n')); }

  void refuse_for_room() {
    place_ = Place::none;
    is_visitor_ = false;
    refuse(503, "there are too many connections");
  }

  void begin(Response response) {
    has_head_ = true;
    body_ = std::move(response.next);
    const std::string_view reason = obsolete_reason(static_cast<beast::http::status>(response.status));
    send(fmt::format(
        "HTTP/1.1 {} {}\r\nContent-Type: {}\r\n{}Allow: GET, HEAD\r\nCache-Control: no-store\r\nConnection: close\r\n"
        "Content-Security-Policy: default-src 'self'; frame-ancestors 'none'\r\nX-Content-Type-Options: "
        "nosniff\r\n\r\n",
        response.status, reason, response.content_type, is_chunked_ ? "Transfer-Encoding: chunked\r\n" : ""));
    task_.wake();
  }

  bool step() {
    const bool has_work = target_ || body_;
    if (is_broken_ || (has_head_ && !has_work && stream_->backlog() == 0)) {
      leave(!is_broken_);
      return false;
    }
    if (!has_work || is_waiting_ || stream_->backlog() >= most_backlog) {
      return false;
    }
    if (is_visitor_) {
      is_waiting_ = true;
      server_.visitors_.push_back(this);
      server_.visitors_task_.wake();
    } else {
      take_turn();
    }
    return false;
  }

  // In chunks where it can, so that the client can tell an answer that was cut short.
  void continue_body() {
    std::string piece;
    const bool has_more = body_(piece);
    if (is_chunked_ && !piece.empty()) {
      piece = fmt::format("{:x}\r\n{}\r\n", piece.size(), piece);
    }
    if (!has_more) {
      body_ = nullptr;
      piece += is_chunked_ ? "0\r\n\r\n" : "";
    }
    send(piece);
  }

  void send(std::string_view text) { stream_->send(net::Slice::of(net::copy_of(net::bytes_of(text)))); }

  void leave(bool gently) {
    gently ? server_.closer_.close(std::move(stream_)) : server_.closer_.abort(std::move(stream_));
    server_.connections_.remove_if([this](const auto& connection) { return connection.get() == this; });
  }

  Server& server_;
  Place place_;
  std::unique_ptr<Stream> stream_;
  transport::Task task_;
  transport::Timer timer_;
  net::Time began_ = net::Clock::now();
  beast::http::request_parser<beast::http::empty_body> parser_;
  std::optional<std::string> target_;  // until its answer is begun
  std::function<bool(std::string&)> body_;
  size_t head_room_ = longest_head;
  bool has_head_ = false;
  bool wants_body_ = true;
  bool is_visitor_ = false;
  bool is_waiting_ = false;
  bool is_chunked_ = false;
  bool is_broken_ = false;
};

Server::Server(transport::Loop& loop, transport::Closer& closer, control::Services& services)
    : loop_(loop),
      closer_(closer),
      services_(services),
      visitors_task_(loop, transport::Lane::background, [this] { return serve_next_visitor(); }) {}

Server::~Server() = default;

void Server::configure(const std::optional<config::Http>& config) {
  const config::Http wanted = config.value_or(config::Http{.listen = {}});
  try {
    listen(wanted.listen);
  } catch (const std::system_error&) {
    listen(config_.listen);
    throw;
  }
  config_ = wanted;
  configured_at_ = net::Clock::now();
  if (listeners_.empty()) {
    connections_.clear();
    delay_.reset();
  } else if (!delay_) {
    delay_ = std::make_unique<LoopDelay>(loop_);
  }
}

// The old ones go first, since a new one may need their port.
void Server::listen(const std::vector<net::Endpoint>& endpoints) {
  std::erase_if(listeners_, [&](const auto& entry) { return std::ranges::count(endpoints, entry.first) == 0; });
  for (const net::Endpoint& endpoint : endpoints) {
    if (!listeners_.contains(endpoint)) {
      listeners_.try_emplace(endpoint, loop_, transport::listen_tcp(endpoint, [](const transport::Descriptor&) {}),
                             [this](transport::Descriptor socket) { on_connection(std::move(socket)); });
    }
  }
}

void Server::on_connection(transport::Descriptor socket) {
  const auto taken = [this](Place place) { return std::ranges::count(connections_, place, &Connection::place); };
  const Place place = std::cmp_less(taken(Place::regular), config_.max_connections) ? Place::regular : Place::spare;
  connections_.push_back(std::make_unique<Connection>(*this, std::move(socket), place));
  if (place == Place::spare && taken(Place::spare) > most_spare_connections) {
    // The one that has been silent for longest, which may be the new one.
    const auto is_silent = [](const auto& each) { return each->place() == Place::spare && !each->has_head(); };
    (*std::ranges::find_if(connections_, is_silent))->turn_away();
  }
}

bool Server::serve_next_visitor() {
  if (!visitors_.empty()) {
    Connection& visitor = *visitors_.front();
    visitors_.pop_front();
    visitor.take_turn();
  }
  return !visitors_.empty();
}

}  // namespace peregrine::http
