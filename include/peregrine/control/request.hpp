// A request that has been checked against its command's arguments, and the reply to it.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include <boost/json/object.hpp>

#include "peregrine/control/command.hpp"
#include "peregrine/control/services.hpp"

namespace peregrine::control {

namespace json = boost::json;

class Request {
 public:
  // Throws InvalidValue, also if it asks for more than its client may do.
  explicit Request(std::string_view line, Access access = Access::read_only);

  const Command& command() const { return *command_; }
  Access access() const { return access_; }

  // Each takes an argument's name. A list comes as its words with spaces between.
  std::optional<std::string_view> find(std::string_view name) const;
  std::string_view required(std::string_view name) const { return values_.at(name); }
  bool flag(std::string_view name) const { return find(name) == "true"; }

 private:
  const Command* command_ = nullptr;
  Access access_;
  std::map<std::string_view, std::string> values_;
};

struct Reply {
  enum class Status : uint8_t {
    finished,
    more,     // ask again as soon as the client has room
    waiting,  // ask again in a moment
  };

  // Fills in the next line, and may leave it empty unless it is the last. Throws InvalidValue to end in an error.
  std::function<Status(json::object& line)> next;

  static Reply of(json::object only_line);
};

std::string snake_case(std::string_view kebab_case);

}  // namespace peregrine::control
