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

class Caller;

class Request {
 public:
  // Throws InvalidValue, also if it asks for more than its client may do.
  explicit Request(std::string_view line, Access access = Access::read_only, Caller* caller = nullptr);

  // A line of a batch, with options as the client takes them: `--med 10 --community 64496:1`. Throws InvalidValue.
  static Request of_options(std::string_view command, std::string_view prefix, std::string_view options);

  // Takes the other's caller, and its values for the arguments that were not given.
  void inherit(const Request& other);

  // The connection that it came on. Throws InvalidValue if that is not to the control socket.
  Caller& caller() const;

  const Command& command() const { return *command_; }
  Access access() const { return access_; }

  // Each takes an argument's name. A list comes as its words with spaces between, and lines as one text.
  std::optional<std::string_view> find(std::string_view name) const;
  std::string_view required(std::string_view name) const { return values_.at(name); }
  bool flag(std::string_view name) const { return find(name) == "true"; }

 private:
  explicit Request(const Command& command) : command_(&command) {}

  const Command* command_ = nullptr;
  Access access_ = Access::full;
  Caller* caller_ = nullptr;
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

  // The command is done, and its one line may only have to wait. So the next request can be run meanwhile.
  bool may_overlap = false;

  // For lines that routing should never wait for.
  bool in_background = false;

  // The process that takes over gives it. Any other that is unfinished by then ends in an error.
  bool awaits_upgrade = false;

  static Reply of(json::object only_line);
};

std::string snake_case(std::string_view kebab_case);

}  // namespace peregrine::control
