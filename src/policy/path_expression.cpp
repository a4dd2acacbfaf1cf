#include "peregrine/policy/path_expression.hpp"

#include <algorithm>
#include <bitset>
#include <optional>
#include <vector>

#include <re2/re2.h>
#include <re2/set.h>

#include "peregrine/net/text.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::policy {
namespace {

// The automaton of more would outgrow RE2's memory limit.
constexpr size_t most_combined = 256;

RE2::Options expression_options() {
  RE2::Options options(RE2::Latin1);
  options.set_log_errors(false);
  options.set_never_capture(true);
  return options;
}

std::string expand_underscores(std::string_view expression) {
  std::string expanded;
  bool in_brackets = false;
  while (!expression.empty()) {
    // An escape, and a class such as [:digit:], neither open nor close brackets.
    const size_t class_end = in_brackets && expression.starts_with("[:") ? expression.find(":]") : std::string::npos;
    const size_t usual_size = expression.starts_with('\\') ? 2 : 1;
    const std::string_view token = expression.substr(0, class_end != std::string::npos ? class_end + 2 : usual_size);
    expression.remove_prefix(token.size());
    in_brackets = token == "[" || (in_brackets && token != "]");
    if (token != "_") {
      expanded += token;
    } else {
      expanded += in_brackets ? " ,{}()" : "(?:^|$|[ ,{}()])";
    }
  }
  return expanded;
}

}  // namespace

struct PathExpression::Compiled {
  explicit Compiled(const std::string& text) : regex(expand_underscores(text), expression_options()) {}

  RE2 regex;
};

// Remembers the last path, since the terms of a policy ask about the same one in turn.
class PathExpression::Combined {
 public:
  explicit Combined(std::span<PathExpression* const> expressions) {
    for (const PathExpression* expression : expressions) {
      is_compiled_ &= set_.Add(expression->alone_->regex.pattern(), nullptr) >= 0;
    }
    is_compiled_ &= set_.Compile();
  }

  // Nothing if RE2 has run out of memory.
  std::optional<bool> matches(size_t index, net::Bytes path) {
    if (!path_ || !std::ranges::equal(*path_, path)) {
      search(path);
    }
    return has_result_ ? std::optional(matched_.test(index)) : std::nullopt;
  }

 private:
  void search(net::Bytes path) {
    path_ = net::copy_of(path);
    RE2::Set::ErrorInfo error{};
    has_result_ =
        is_compiled_ && (set_.Match(wire::format_path(path), &indexes_, &error) || error.kind == RE2::Set::kNoError);
    matched_.reset();
    for (const int index : indexes_) {
      matched_.set(index);
    }
  }

  RE2::Set set_{expression_options(), RE2::UNANCHORED};
  bool is_compiled_ = true;
  std::optional<net::Buffer> path_;
  bool has_result_ = false;
  std::vector<int> indexes_;
  std::bitset<most_combined> matched_;
};

PathExpression::PathExpression(const std::string& text) : alone_(std::make_shared<const Compiled>(text)) {
  if (!alone_->regex.ok()) {
    throw net::InvalidValue(text, "a regular expression: " + net::printable(net::split(alone_->regex.error(), ":")[0]));
  }
}

void PathExpression::combine(std::span<PathExpression* const> expressions) {
  while (expressions.size() > 1) {
    const auto some = expressions.first(std::min(expressions.size(), most_combined));
    const auto combined = std::make_shared<Combined>(some);
    for (size_t index = 0; index < some.size(); ++index) {
      some[index]->combined_ = combined;
      some[index]->index_ = index;
    }
    expressions = expressions.subspan(some.size());
  }
}

bool PathExpression::matches(net::Bytes path) const {
  if (const auto known = combined_ ? combined_->matches(index_, path) : std::nullopt) {
    return *known;
  }
  return RE2::PartialMatch(wire::format_path(path), alone_->regex);
}

}  // namespace peregrine::policy
