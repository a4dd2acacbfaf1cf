// `batch`: every line is checked as its part comes in, and nothing is applied until the last part has passed.
#include <fmt/core.h>

#include "caller.hpp"
#include "handlers.hpp"
#include "origination.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/net/flow_rule.hpp"
#include "stored.hpp"

namespace peregrine::control {
namespace {

constexpr size_t most_batch_changes = 1'000'000;

// The separator at `end` is dropped.
std::string_view take_until(std::string_view& text, size_t end) {
  const std::string_view piece = text.substr(0, end);
  text.remove_prefix(std::min(piece.size() + 1, text.size()));
  return piece;
}

std::string_view take_word(std::string_view& text) {
  text = net::trim(text);
  const size_t space = text.find(' ');
  return take_until(text, std::min(space, text.substr(0, space).find('\t')));
}

// A rule reaches up to the options, and may be in quotes, as it is on a command line.
std::optional<std::string_view> take_rule(std::string_view& text) {
  text = net::trim(text);
  const bool is_quoted = text.starts_with('\'') || text.starts_with('"');
  if (text.empty() || (text[0] >= '0' && text[0] <= '9') ||
      !net::looks_like_flow_rule(text.substr(is_quoted ? 1 : 0))) {
    return std::nullopt;
  }
  if (!is_quoted) {
    return take_until(text, std::min(text.find(" --"), text.find("\t--")));
  }
  const size_t end = text.find(text[0], 1);
  if (end == std::string_view::npos) {
    throw net::InvalidValue("the rule's closing quote is missing");
  }
  return take_until(text, end).substr(1);
}

// Reads the lines of one part. Options are parsed once, however many lines have them.
class BatchLineReader {
 public:
  explicit BatchLineReader(const Request& part) : part_(part) {}

  // Nothing for an empty line or a comment.
  std::optional<session::RouteChange> read(std::string_view line) {
    line = net::trim(line);
    if (line.find('\r') != std::string_view::npos) {  // or one comment would hide a whole file
      throw net::InvalidValue("a line must end with LF or CRLF, and not with CR alone");
    }
    if (line.starts_with('{')) {
      return change_of(Request(line, part_.access()));
    }
    line = line.substr(0, line.find('#'));
    if (line.empty()) {
      return std::nullopt;
    }
    std::string_view command = "announce";
    std::string_view rest = line;
    if (const std::string_view first = take_word(rest); first == "announce" || first == "withdraw") {
      command = first;
      line = rest;
    }
    if (const auto rule = take_rule(line)) {
      return change_of(Request::of_options(command, *rule, line));
    }
    const std::string_view word = take_word(line);
    const auto prefix = net::Prefix::parse(word);
    const Likeness likeness{line, command, prefix.version(), prefix.is_multicast()};
    if (last_ == nullptr || last_->first != likeness) {
      auto alike = known_.find(likeness);
      if (alike == known_.end()) {
        session::RouteChange change = change_of(Request::of_options(command, word, line));
        if (!change.key.bytes.empty()) {
          return change;  // its key is more than its prefix
        }
        alike = known_.emplace(likeness, std::move(change)).first;
      }
      last_ = &*alike;
    }
    return session::RouteChange{{last_->second.key.family, prefix}, last_->second.announcement};
  }

 private:
  // The options, the command, and what of a prefix decides whether they are valid.
  using Likeness = std::tuple<std::string_view, std::string_view, net::IpVersion, bool>;

  session::RouteChange change_of(Request line) const {
    if (line.command().name != "announce" && line.command().name != "withdraw") {
      throw net::InvalidValue(line.command().name, "'announce' or 'withdraw'");
    }
    for (const std::string_view option : {"hold", "vrf"}) {
      if (line.find(option)) {
        throw net::InvalidValue(fmt::format("'{}' is for the whole batch, and not for a line", option));
      }
    }
    line.inherit(part_);
    return change_in(line);
  }

  const Request& part_;
  std::map<Likeness, session::RouteChange> known_;
  const std::pair<const Likeness, session::RouteChange>* last_ = nullptr;
};

void read_part(const session::Originator& originator, const Request& part, OpenBatch& open) {
  BatchLineReader reader(part);
  for (std::string_view text = part.find("lines").value_or(""); !text.empty();) {
    ++open.lines;
    auto change = reader.read(take_until(text, text.find('\n')));
    if (!change) {
      continue;
    }
    check_family(originator, change->key);
    if (!change->announcement) {
      check_withdrawal(originator, change->key);
    }
    if (open.batch.changes.size() == most_batch_changes) {
      throw net::InvalidValue(fmt::format("a batch can have at most {} changes", most_batch_changes));
    }
    open.discards |= change->announcement && change->announcement->discard;
    open.batch.changes.push_back(std::move(*change));
  }
}

json::object describe_batch(const session::AnnouncementBatch& batch) {
  std::string result = fmt::format("announced {} and withdrew {}", batch.announced, batch.withdrawn);
  if (batch.not_announced > 0) {
    result += fmt::format("; {} more to withdraw were not announced", batch.not_announced);
  }
  return {{"result", result},
          {"announced", batch.announced},
          {"withdrawn", batch.withdrawn},
          {"not_announced", batch.not_announced}};
}

Reply apply_batch(Services& services, session::Announcer& announcer, OpenBatch open) {
  const auto batch = std::make_shared<session::AnnouncementBatch>(std::move(open.batch));
  announcer.submit(batch);
  return {[&services, batch, vrf = open.vrf, discards = open.discards, stored = Reply()](json::object& line) mutable {
    if (!batch->is_finished()) {
      return Reply::Status::waiting;
    }
    if (!stored.next) {
      json::object answer = describe_batch(*batch);
      if (discards) {
        warn_of_discard(services, vrf, answer);
      }
      stored = once_stored(services, std::move(answer));
    }
    return stored.next(line);
  }};
}

}  // namespace

Reply run_batch(Services& services, const Request& request) {
  Caller& caller = request.caller();
  // It is put back only if this part passes.
  OpenBatch open = std::exchange(caller.open_batch(), {});
  const uint64_t part = net::parse_number(request.find("part").value_or("1"), 1, UINT32_MAX);
  session::Announcer& announcer = announcer_in(services, request);
  if (part == 1) {
    open = {.vrf = announcer.originator().vrf()};
  } else if (part != open.parts + 1) {
    throw net::InvalidValue(
        fmt::format("nothing has changed, because part {} of the batch is missing or was refused", part - 1));
  } else if (open.vrf != announcer.originator().vrf()) {
    throw net::InvalidValue("nothing has changed, because the parts of the batch name different VRFs");
  }
  ++open.parts;
  try {
    read_part(announcer.originator(), request, open);
  } catch (const net::InvalidValue& error) {
    throw net::InvalidValue(fmt::format("nothing has changed, because of line {}: {}", open.lines, error.what()));
  }
  if (request.flag("more")) {
    caller.open_batch() = std::move(open);
    return Reply::of({{"result", fmt::format("checked {} line(s)", caller.open_batch().lines)}});
  }
  open.batch.sender = caller.holder();
  return apply_batch(services, announcer, std::move(open));
}

}  // namespace peregrine::control
