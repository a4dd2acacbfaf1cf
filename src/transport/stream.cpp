#include "peregrine/transport/stream.hpp"

#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>

namespace peregrine::transport {
namespace {

// Each keeps a step to about a millisecond.
constexpr size_t read_size = size_t{64} * 1024;
constexpr size_t write_size = size_t{256} * 1024;
// What is unused is copied for each read, so a long message must not come in too many.
constexpr size_t least_read_size = 256;
// A keepalive or a short answer does not queue behind the tables that others are being sent.
constexpr size_t short_output_size = 2048;

// All connections of a thread patch their bytes in one place, which therefore stays in the processor's cache.
std::span<uint8_t> patched_output() {
  thread_local net::Buffer buffer(write_size);
  return buffer;
}

}  // namespace

Stream::Stream(Loop& loop, Descriptor socket, Start start, Lane input_lane, Handler& handler)
    : loop_(loop),
      socket_(std::move(socket)),
      handler_(&handler),
      watch_(loop, socket_.number()),
      reader_(loop, input_lane, [this] { return read_step(); }),
      writer_(loop, Lane::output, [this] { return write_step(); }),
      short_writer_(loop, Lane::short_output, [this] { return backlog_ <= short_output_size && write_step(); }),
      is_connecting_(start == Start::connecting) {
  if (is_connecting_) {
    watch_.when_writable([this] { finish_connecting(); });
  } else {
    reader_.wake();
  }
}

void Stream::send(net::PatchedSlice slice) {
  if (write_error_ == 0 && slice.size() > 0) {
    backlog_ += slice.size();
    output_.push_back(std::move(slice));
    (backlog_ <= short_output_size ? short_writer_ : writer_).wake();
  }
}

void Stream::drop_unsent() {
  output_.resize(front_written_ > 0 ? 1 : 0);
  backlog_ = output_.empty() ? 0 : output_.front().size() - front_written_;
}

void Stream::pause_input(bool paused) {
  if (std::exchange(input_paused_, paused) && !paused) {
    reader_.wake();
  }
}

bool Stream::has_unread_input() const {
  int count = 0;
  return ioctl(socket_.number(), FIONREAD, &count) == 0 && count > 0;
}

bool Stream::is_hung_up() const {
  pollfd state{socket_.number(), 0, 0};
  return poll(&state, 1, 0) > 0;
}

size_t Stream::unacknowledged() const {
  int count = 0;
  return ioctl(socket_.number(), TIOCOUTQ, &count) == 0 ? count : 0;
}

bool Stream::check_delivery() {
  const uint64_t delivered = written_ - unacknowledged();
  return std::exchange(delivered_, delivered) != delivered || delivered == written_;
}

void Stream::finish_connecting() {
  const bool is_connected = remote_endpoint(socket_).has_value();
  int error = 0;
  socklen_t size = sizeof error;
  if (getsockopt(socket_.number(), SOL_SOCKET, SO_ERROR, &error, &size) != 0) {
    error = errno;
  }
  if (error != 0) {
    handler_->on_closed(*this, error);
  } else if (!is_connected) {  // Asio can pass on an event of a socket that has just been closed
    watch_.when_writable([this] { finish_connecting(); });
  } else {
    is_connecting_ = false;
    reader_.wake();
    handler_->on_connected(*this);
  }
}

bool Stream::read_step() {
  if (input_paused_ || input_ended_) {
    return false;
  }
  const std::span<uint8_t> buffer = loop_.read_buffer();
  assert(unused_input_.size() + read_size <= buffer.size());
  const size_t wanted = std::max(read_size / handler_->input_weight(), least_read_size);
  const ssize_t count = recv(socket_.number(), &buffer[unused_input_.size()], wanted, 0);
  const int error = count < 0 ? errno : write_error_;
  if (count < 0 && (error == EAGAIN || error == EINTR)) {
    watch_.when_readable([this] { reader_.wake(); });
    return false;
  }
  if (count <= 0) {
    input_ended_ = true;
    handler_->on_closed(*this, error);
    return false;
  }
  std::ranges::copy(unused_input_, buffer.begin());
  const net::Bytes input = buffer.first(unused_input_.size() + count);
  const net::Bytes unused = input.subspan(handler_->on_input(*this, input));
  unused_input_.assign(unused.begin(), unused.end());
  return true;
}

bool Stream::write_step() {
  if (const bool has_written = write_some() > 0; std::exchange(owes_on_written_, false) || has_written) {
    handler_->on_written(*this);
  }
  // If we are still reading, the input may yet say why the other side has gone.
  if (write_error_ != 0 && (input_paused_ || input_ended_)) {
    handler_->on_closed(*this, write_error_);
  }
  return !output_.empty() && !write_blocked_;
}

size_t Stream::write_some() {
  if (output_.empty() || write_blocked_) {
    return 0;
  }
  std::array<iovec, 128> pieces{};
  msghdr message{.msg_iov = pieces.data()};
  size_t offered = 0;
  for (const net::PatchedSlice& slice : output_) {
    const size_t first = message.msg_iovlen == 0 ? front_written_ : 0;
    net::Bytes rest = slice.unpatched().bytes.subspan(first);
    if (slice.has_patches()) {
      const auto room = patched_output().subspan(offered, std::min(rest.size(), write_size - offered));
      slice.copy(first, room);
      rest = room;
    }
    pieces[message.msg_iovlen++] = {const_cast<uint8_t*>(rest.data()), rest.size()};
    offered += rest.size();
    if (message.msg_iovlen == pieces.size() || offered >= write_size) {
      break;
    }
  }
  const ssize_t count = sendmsg(socket_.number(), &message, MSG_NOSIGNAL);
  if (count < 0 && errno != EAGAIN && errno != EINTR) {
    write_error_ = errno;
    front_written_ = 0;
    drop_unsent();
    return 0;
  }
  const auto written = static_cast<size_t>(std::max<ssize_t>(count, 0));
  count_written(written);
  if (written < offered) {
    write_blocked_ = true;
    watch_.when_writable([this] {
      write_blocked_ = false;
      writer_.wake();
    });
  }
  return written;
}

void Stream::count_written(size_t count) {
  backlog_ -= count;
  written_ += count;
  front_written_ += count;
  while (!output_.empty() && front_written_ >= output_.front().size()) {
    front_written_ -= output_.front().size();
    output_.pop_front();
  }
}

void Stream::hand_over(net::SnapshotWriter& out) {
  out.attach(socket_.number());
  out(is_connecting_, unused_input_);
  end_handed_over_ = hand_over_output(out);
}

std::unique_ptr<Stream> Stream::take_over(net::SnapshotReader& in, Loop& loop, Lane input_lane, Handler& handler) {
  Descriptor socket(in.take_attached());
  const Start start = in.read<bool>() ? Start::connecting : Start::connected;
  auto stream = std::make_unique<Stream>(loop, std::move(socket), start, input_lane, handler);
  in(stream->unused_input_);
  in.require(stream->unused_input_.size() <= max_unused_input);
  stream->take_over_output(in);
  return stream;
}

// A slice at a time, since only one that has not been begun may be dropped. It works on a copy, since writing the
// snapshot may flush this very stream. Returns where that output ends.
uint64_t Stream::hand_over_output(net::SnapshotWriter& out) const {
  const std::deque<net::PatchedSlice> slices = output_;
  const uint64_t end = written_ + backlog_;
  out(std::tuple(written_, front_written_, slices.size()));
  for (const net::PatchedSlice& slice : slices) {
    out(slice.patched().bytes);
  }
  return end;
}

void Stream::take_over_output(net::SnapshotReader& in) {
  output_.clear();
  backlog_ = 0;
  in(written_, front_written_);
  for (auto left = in.read<size_t>(); left > 0; --left) {
    send(net::Slice::of(in.read<net::Buffer>()));
  }
  in.require(front_written_ == 0 || (!output_.empty() && front_written_ < output_.front().size()));
  backlog_ -= front_written_;
}

void Stream::flush_while_held() {
  write_blocked_ = false;  // nothing would tell that it has room again
  while (write_some() > 0) {
    owes_on_written_ = true;
  }
  writer_.wake();
}

void Stream::hand_over_progress(net::SnapshotWriter& out) {
  if (written_ + backlog_ == end_handed_over_) {
    out(std::optional(written_));
  } else {
    out(std::optional<uint64_t>());
    end_handed_over_ = hand_over_output(out);
  }
}

void Stream::take_over_progress(net::SnapshotReader& in) {
  if (const auto written = in.read<std::optional<uint64_t>>()) {
    in.require(*written >= written_ && *written - written_ <= backlog_);
    count_written(*written - written_);
  } else {
    take_over_output(in);
  }
}

}  // namespace peregrine::transport
