// A hint is given only if it is likely to be right: a wrong one sends the operator to a word with another meaning.
#include <algorithm>
#include <iterator>
#include <numeric>

#include <fmt/format.h>

#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

constexpr size_t longest_compared = 100;
constexpr size_t most_hints = 4;
constexpr size_t most_listed = 60;
constexpr size_t unrelated = SIZE_MAX;

// Letters that are added, left out, changed, or swapped with the next.
size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::vector<size_t>> rows(from.size() + 1, std::vector<size_t>(to.size() + 1));
  std::iota(rows[0].begin(), rows[0].end(), 0);
  for (size_t i = 1; i <= from.size(); ++i) {
    rows[i][0] = i;
    for (size_t j = 1; j <= to.size(); ++j) {
      const size_t changed = rows[i - 1][j - 1] + (from[i - 1] == to[j - 1] ? 0 : 1);
      rows[i][j] = std::min({changed, rows[i - 1][j] + 1, rows[i][j - 1] + 1});
      if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1]) {
        rows[i][j] = std::min(rows[i][j], rows[i - 2][j - 2] + 1);
      }
    }
  }
  return rows.back().back();
}

std::string comparable(std::string_view text) {
  std::string word = lower_case(text.substr(0, longest_compared));
  std::ranges::replace(word, '_', '-');
  return word;
}

std::string digits_of(std::string_view text) {
  std::string found;
  std::ranges::copy_if(text, std::back_inserter(found), [](char letter) { return letter >= '0' && letter <= '9'; });
  return found;
}

// One slip is allowed, and two in a long word. Short words are too alike for a wrong first letter: "stop" is not "top".
size_t slips_in_word(std::string_view typed, std::string_view known) {
  const size_t length = std::max(typed.size(), known.size());
  const size_t distance = edit_distance(typed, known);
  const bool begins_right = typed.substr(0, 1) == known.substr(0, 1) || std::ranges::is_permutation(typed, known);
  const bool is_slip = distance == 0 || (distance == 1 && length > (begins_right ? 2U : 4U)) ||
                       (distance == 2 && length > 7 && begins_right);
  return is_slip ? distance : unrelated;
}

// Word by word, since "all-of" is not "any-of" mistyped. Nor is one number another.
size_t slips(std::string_view typed, std::string_view known) {
  if (digits_of(typed) != digits_of(known)) {
    return unrelated;
  }
  const auto typed_words = split(typed, "-:");
  const auto known_words = split(known, "-:");
  if (typed_words.size() != known_words.size()) {
    return slips_in_word(typed, known);
  }
  size_t sum = 0;
  for (size_t i = 0; i < typed_words.size(); ++i) {
    const size_t count = slips_in_word(typed_words[i], known_words[i]);
    if (count == unrelated) {
      return unrelated;
    }
    sum += count;
  }
  return sum;
}

// Ranks a known name: the same but for its case, then one that was only begun, then one that was mistyped.
size_t remoteness(std::string_view typed, std::string_view known) {
  if (typed == known) {
    return 0;
  }
  const bool is_begun = typed.size() - std::min(typed.find_first_not_of('-'), typed.size()) >= 2 &&
                        known.starts_with(typed) && digits_of(typed) == digits_of(known);
  if (is_begun) {
    return 1;
  }
  const size_t count = slips(typed, known);
  return count == unrelated ? unrelated : 1 + count;
}

}  // namespace

std::string suggest(std::string_view text, std::span<const std::string_view> known) {
  if (known.empty()) {
    return "none is defined";
  }
  const std::string typed = comparable(text);
  std::vector<std::string_view> nearest;
  size_t least = unrelated;
  for (const std::string_view name : known) {
    const size_t rank = remoteness(typed, comparable(name));
    if (rank < least) {
      least = rank;
      nearest.clear();
    }
    if (rank == least) {
      nearest.push_back(name);
    }
  }
  if (least != unrelated && nearest.size() <= most_hints) {
    return fmt::format("did you mean '{}'?", fmt::join(nearest, "' or '"));
  }
  return fmt::format("the choices are: {}{}", fmt::join(known.first(std::min(known.size(), most_listed)), ", "),
                     known.size() > most_listed ? ", ..." : "");
}

}  // namespace peregrine::net
