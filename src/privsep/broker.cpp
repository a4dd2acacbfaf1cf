#include "peregrine/privsep/broker.hpp"

#include <sys/socket.h>

#include <thread>

namespace peregrine::privsep {
namespace {

// A routing process needs one for each of its threads that is in a call.
constexpr size_t most_channels = 128;

// What a large transaction of nftables has taken is given back.
constexpr size_t largest_kept_frame = size_t{1} << 20;

}  // namespace

void Broker::serve(const std::shared_ptr<Client>& client, transport::Channel channel) {
  const int number = channel.number();
  const std::lock_guard lock(client->mutex);
  if (client->channels.size() == most_channels) {
    return;
  }
  try {
    std::thread([this, client, channel = std::move(channel)] {
      answer_calls(*client, channel);
      const std::lock_guard leaving(client->mutex);
      client->channels.erase(channel.number());
    }).detach();
    client->channels.insert(number);
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the channel is closed, so its call fails
  }
}

void Broker::answer_calls(Client& client, const transport::Channel& channel) try {
  for (transport::Channel::Frame frame;;) {
    if (!channel.is_readable(-1)) {
      continue;
    }
    const std::shared_lock lock(calls_);
    if (!channel.receive(frame)) {
      return;
    }
    const auto call = transport::Call::in(frame);
    const transport::Answer result = call ? answer(client, *call) : transport::Answer{EINVAL};
    frame.descriptors.clear();  // first, so that the caller's close() is the last
    result.send(channel);
    if (frame.bytes.capacity() > largest_kept_frame) {
      frame = {};
    }
  }
} catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the channel is closed, so its call fails
}

transport::Answer Broker::answer(Client& client, const transport::Call& call) {
  if (call.operation == transport::Operation::seal) {
    client.is_sealed = true;
    return {};
  }
  if (call.operation == transport::Operation::grant) {
    return grant(client, call.other);
  }
  Verdict verdict = judge(call, *grants(), untouchable_);
  if (verdict.writes && !client.may_write) {
    return {EPERM};
  }
  return verdict.objection.empty() ? perform(call) : transport::Answer{EPERM, std::move(verdict.objection)};
}

transport::Answer Broker::grant(const Client& client, std::string_view lines) {
  if (!grants()->contains(lines)) {
    add_grants(client.is_sealed ? witness_() : lines);
  }
  return {grants()->contains(lines) ? 0 : EPERM};
}

std::shared_ptr<const Grants> Broker::grants() const {
  const std::lock_guard lock(mutex_);
  return grants_;
}

void Broker::add_grants(std::string_view lines) {
  const std::lock_guard lock(mutex_);
  auto more = std::make_shared<Grants>(*grants_);
  more->add(lines);
  grants_ = std::move(more);
}

}  // namespace peregrine::privsep
