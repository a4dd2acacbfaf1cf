// Answers the calls of routing processes, on a thread for each of their channels.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <set>
#include <shared_mutex>

#include "peregrine/privsep/checks.hpp"

namespace peregrine::privsep {

// It must last as long as the process, since its threads do.
class Broker {
 public:
  // What is known of one routing process.
  struct Client {
    std::atomic<bool> is_sealed = false;  // it may have read from the network
    std::atomic<bool> may_write = false;  // a successor may not, so that its failure leaves no trace
    std::mutex mutex;
    std::set<int> channels;
  };

  // Reads the configuration afresh, and returns the lines of its grants.
  using Witness = std::function<std::string()>;

  Broker(std::vector<std::filesystem::path> untouchable, Witness witness)
      : untouchable_(std::move(untouchable)), witness_(std::move(witness)) {}

  // Until the other end closes.
  void serve(const std::shared_ptr<Client>& client, transport::Channel channel);

  std::shared_ptr<const Grants> grants() const;
  void add_grants(std::string_view lines);

  // Once it owns the lock, no call has been read in part or is unanswered, and none begins.
  std::unique_lock<std::shared_timed_mutex> pause(net::Duration patience) { return {calls_, patience}; }

 private:
  void answer_calls(Client& client, const transport::Channel& channel);
  transport::Answer answer(Client& client, const transport::Call& call);
  transport::Answer grant(const Client& client, std::string_view lines);

  std::vector<std::filesystem::path> untouchable_;
  Witness witness_;
  mutable std::mutex mutex_;
  std::shared_ptr<const Grants> grants_ = std::make_shared<Grants>();
  std::shared_timed_mutex calls_;
};

}  // namespace peregrine::privsep
