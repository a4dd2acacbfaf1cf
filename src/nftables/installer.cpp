#include "installer.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include <fmt/format.h>

#include "counter_reader.hpp"
#include "netfilter.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::nftables {
namespace {

// A transaction is one datagram, and so is limited by the buffers. They take memory only as they are used.
constexpr uint32_t buffer_size = 256U << 20;

// While anybody listens, the kernel holds a page for each object of a transaction until it ends (nf_tables_rule_notify
// in nf_tables_api.c). That would be 300 MB for 10,000 rules.
constexpr size_t most_changes_while_listening = 500;

constexpr std::string_view no_nftables = "this kernel has no nftables, or cannot load the module nf_tables";

size_t size_option(const kernel::Socket& socket, int option) {
  int size = 0;
  socklen_t length = sizeof size;
  getsockopt(socket.number(), SOL_SOCKET, option, &size, &length);
  return size;
}

uint64_t digest_of_table(const Exemptions& exemptions, std::span<const Change> changes) {
  uint64_t last_set = 0;
  Batch batch(last_set);
  Ruleset().write(batch, {exemptions, changes, [](const Filter&) { return Counters{}; }});
  return net::stable_hash(batch.finish());
}

}  // namespace

Installer::Sockets::Sockets(transport::Loop& loop, TableMonitor::Handler on_change)
    : writer(NETLINK_NETFILTER), monitor(loop, writer.port(), std::move(on_change)) {
  writer.set_buffer_size(buffer_size);
  transport::privileged::set_buffer(writer.number(), SO_SNDBUF, buffer_size);
  largest_batch = std::min(size_option(writer, SO_SNDBUF), size_option(writer, SO_RCVBUF)) / 2;
}

// Returns why nftables cannot be used.
std::string Installer::open() {
  try {
    if (!sockets_) {
      sockets_ = std::make_unique<Sockets>(loop_, [this](const std::string& program) { on_foreign_change(program); });
    }
  } catch (const std::system_error& error) {
    return error.code().value() == EPROTONOSUPPORT ? std::string(no_nftables) : error.what();
  }
  Message request = Message::about_table(NFT_MSG_GETGEN);
  const int error = ask(sockets_->writer, request);
  if (error == EINVAL) {  // nfnetlink_rcv_msg in net/netfilter/nfnetlink.c
    return std::string(no_nftables);
  }
  return error != 0 ? "cannot use nftables: " + explain_error(error) : "";
}

Outcome Installer::run(Job job) {
  Outcome outcome;
  if (job.replaces_all) {
    if (outcome.error = open(); !outcome.error.empty()) {
      return outcome;
    }
    if (const std::string holder = claim_.take(); !holder.empty()) {
      return {.error = holder + " installs FlowSpec rules in this network namespace"};
    }
    is_damaged_ = true;  // so that what is about to be replaced is not reported
    sockets_->monitor.catch_up();
    is_damaged_ = false;
    ruleset_ = {};
    Message request = Message::about_table(NFT_MSG_GETTABLE);
    inherits_counts_ = ask(sockets_->writer, request) == 0;
  } else if (is_damaged_) {
    return outcome;
  }

  const bool is_large = job.changes.size() > most_changes_while_listening;
  const std::set<RedirectTable> redirects_before = ruleset_.redirect_tables();
  const bool adds_redirect = std::ranges::any_of(job.changes, [&](const Change& change) {
    const Filter& filter = *change.filter;
    return filter.redirect_table != 0 && !redirects_before.contains({filter.rule.version, filter.redirect_table});
  });
  std::erase_if(job.changes, [&](const Change& each) { return each.is_removal && !ruleset_.contains(each.filter); });
  std::ranges::sort(job.changes, FilterOrder(), &Change::filter);
  if (adopt(job)) {
    job.changes.clear();
  } else if (adds_redirect) {
    add_policy_rules(job.changes, outcome);
  }
  sockets_->monitor.listen(!is_large);
  commit(job.exemptions, std::move(job.changes), outcome);
  sockets_->monitor.listen(true);
  sockets_->monitor.catch_up();
  if (!outcome.error.empty()) {
    return outcome;
  }
  if (is_large && !has_base_rules()) {
    on_foreign_change("another program");
  }
  if (job.replaces_all || adds_redirect || ruleset_.redirect_tables() != redirects_before) {
    sockets_->policy_rules.keep_only(ruleset_.redirect_tables());
  }
  return outcome;
}

std::optional<Legacy> Installer::legacy() const {
  auto contents = is_damaged_ ? std::nullopt : ruleset_.contents();
  if (!contents) {
    return std::nullopt;
  }
  return Legacy{digest_of_table(contents->exemptions, contents->changes), last_set_, std::move(contents->handles)};
}

bool Installer::adopt(const Job& job) {
  auto legacy = std::exchange(inherited_, std::nullopt);
  if (!legacy || !inherits_counts_ || legacy->digest != digest_of_table(job.exemptions, job.changes)) {
    return false;
  }
  std::vector<uint64_t> handles(job.changes.size());
  std::ranges::transform(job.changes, handles.begin(),
                         [&](const Change& each) { return legacy->handles[each.filter->name]; });
  ruleset_.record({job.exemptions, job.changes}, handles);
  last_set_ = legacy->last_set;
  inherits_counts_ = false;
  return true;
}

// Before any packet is marked for them.
void Installer::add_policy_rules(std::vector<Change>& changes, Outcome& outcome) {
  std::set<RedirectTable> tables;
  for (const auto& [filter, is_removal] : changes) {
    if (!is_removal && filter->redirect_table != 0) {
      tables.insert({filter->rule.version, filter->redirect_table});
    }
  }
  const std::map<RedirectTable, int> errors = sockets_->policy_rules.add(tables);
  std::map<size_t, int> refused;
  for (size_t index = 0; index < changes.size(); ++index) {
    const auto& [filter, is_removal] = changes[index];
    if (const auto error = errors.find({filter->rule.version, filter->redirect_table});
        !is_removal && error != errors.end()) {
      refused[index] = error->second;
    }
  }
  refuse(changes, refused, "the policy rule for its redirect", outcome);
}

// When the kernel does not say which change it objects to, fewer are tried at a time until only that one is left.
void Installer::commit(const Exemptions& exemptions, std::vector<Change> changes, Outcome& outcome) {
  const auto first_counts = [this](const Filter& filter) {
    return inherits_counts_ ? read_counters(sockets_->writer, filter).value_or(Counters{}) : Counters{};
  };
  size_t most = changes.size();
  while ((!changes.empty() || !ruleset_.has(exemptions)) && !is_damaged_) {
    const size_t count = std::min(most, changes.size());
    const Ruleset::Transaction transaction{exemptions, std::span(changes).first(count), first_counts};
    Batch batch(last_set_);
    ruleset_.write(batch, transaction);
    const net::Bytes bytes = batch.finish();
    Answer answer =
        bytes.size() > sockets_->largest_batch && count > 1 ? Answer{.error = EMSGSIZE} : send(bytes, count);
    if (answer.is_success()) {
      ruleset_.record(transaction, answer.handles);
      inherits_counts_ = false;
      changes.erase(changes.begin(), changes.begin() + static_cast<ptrdiff_t>(count));
      most = 2 * count;
      continue;
    }
    sockets_->monitor.catch_up();  // the rules are not to blame if their table has gone
    if (is_damaged_) {
      return;
    }
    if (!answer.refused.empty()) {
      refuse(changes, answer.refused, "it", outcome);
    } else if (answer.is_fatal || count == 0 || (count == 1 && changes.front().is_removal)) {
      outcome.error = "the kernel refused our nftables table: " + explain_error(answer.error);
      return;
    } else if (count == 1) {
      refuse(changes, {{0, answer.error}}, "it", outcome);
    } else {
      most = count / 2;
    }
  }
}

// The kernel goes on after an error, so one round finds every rule that it refuses (nfnetlink_rcv_batch in
// net/netfilter/nfnetlink.c). What follows an error in something shared may be only its consequence.
Installer::Answer Installer::send(net::Bytes batch, size_t change_count) {
  Answer answer{std::vector<uint64_t>(change_count)};
  answer.error = sockets_->writer.send(batch);
  const int loss = read_waiting(sockets_->writer, [&](const nlmsghdr& message) {
    const size_t change = size_t{message.nlmsg_seq} - Ruleset::first_change;
    const bool is_of_change = message.nlmsg_seq >= Ruleset::first_change && change < change_count;
    if (message.nlmsg_type != NLMSG_ERROR) {
      if (is_of_change) {
        answer.handles[change] = net::Reader(fields_of(message)[NFTA_RULE_HANDLE]).u64();
      }
    } else if (answer.error == 0 && is_of_change) {
      answer.refused.try_emplace(change, kernel::netlink::error_in(message));
    } else if (answer.error == 0) {
      answer.error = kernel::netlink::error_in(message);
      answer.is_fatal = message.nlmsg_seq == Ruleset::frame || answer.error == EPERM;
    }
  });
  if (loss != 0 && answer.is_success()) {  // it may or may not have been applied
    answer.error = loss;
    answer.is_fatal = true;
    sockets_->largest_batch = batch.size() / 2;
  }
  return answer;
}

// A rule whose new actions are refused must not go on with its old ones.
void Installer::refuse(std::vector<Change>& changes, const std::map<size_t, int>& errors, std::string_view what,
                       Outcome& outcome) const {
  for (const auto& [index, error] : errors) {
    Change& change = changes[index];
    outcome.refusals.push_back({change.filter, fmt::format("the kernel refused {}: {}", what, explain_error(error))});
    change = ruleset_.contains(change.filter) ? Change{change.filter, true} : Change{};
  }
  std::erase_if(changes, [](const Change& change) { return change.filter == nullptr; });
}

bool Installer::has_base_rules() {
  bool has_rule = false;
  Message request = Message::about_table(NFT_MSG_GETRULE, NLM_F_DUMP);
  ask(sockets_->writer, request.text(NFTA_RULE_CHAIN, base_chain), [&](const nlmsghdr&) { has_rule = true; });
  return has_rule;
}

void Installer::on_foreign_change(const std::string& program) {
  if (!std::exchange(is_damaged_, true)) {
    on_damage_(program);
  }
}

void Installer::restore_policy_rules() {
  if (const std::set<RedirectTable> tables = ruleset_.redirect_tables(); !tables.empty()) {
    sockets_->policy_rules.add(tables);
  }
}

std::string Installer::remove_all() {
  int error = 0;
  if (open().empty() && claim_.take().empty()) {
    sockets_->monitor.listen(false);
    Batch batch(last_set_);
    batch.remove_table();
    error = send(batch.finish(), 0).error;
    sockets_->policy_rules.keep_only({});
  }
  claim_.release();
  sockets_.reset();
  ruleset_ = {};
  return error != 0 ? "cannot remove our nftables table: " + explain_error(error) : "";
}

}  // namespace peregrine::nftables
