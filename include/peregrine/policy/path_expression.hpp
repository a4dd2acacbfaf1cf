// Regular expressions on the AS path, in which `_` is the start, the end or any separator.
#pragma once

#include <memory>
#include <span>
#include <string>

#include "peregrine/net/bytes.hpp"

namespace peregrine::policy {

class PathExpression {
 public:
  // Throws InvalidValue.
  explicit PathExpression(const std::string& text);

  // From here on, one search of a path answers for all of them. They must then be used by one thread at a time.
  static void combine(std::span<PathExpression* const> expressions);

  bool matches(net::Bytes path) const;

 private:
  struct Compiled;
  class Combined;

  std::shared_ptr<const Compiled> alone_;
  std::shared_ptr<Combined> combined_;
  size_t index_ = 0;
};

}  // namespace peregrine::policy
