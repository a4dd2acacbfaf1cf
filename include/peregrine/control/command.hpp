// The commands of the control socket. Each is one entry, from which follow the client's arguments and help, the
// checking of requests and the dispatch.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace peregrine::control {

struct Services;
class Request;
struct Reply;

struct Argument {
  enum class Kind : uint8_t { required, optional, option, list_option, flag, lines };

  std::string_view name;  // kebab-case; a request has it in snake_case
  Kind kind;              // the first two are positional
  std::string_view value_name;
  std::string_view help;
  std::string_view alias;
  std::vector<std::string_view> choices;
  bool is_socket_only = false;  // the client has no option for it

  // The daemon has another working directory, so the client makes these absolute.
  bool is_path() const { return value_name == "FILE" || value_name == "FOLDER"; }
  std::string field() const;
};

// What a command needs, and what a client has. To read is to change nothing, and to open no file that the client names.
enum class Access : uint8_t { full, read_only };

struct Command {
  std::string_view name;  // of one or two words
  std::string_view help;
  std::vector<Argument> arguments;

  // Throws InvalidValue to refuse.
  Reply (*run)(Services& services, const Request& request);
  Access access = Access::full;
};

const std::vector<Command>& commands();

}  // namespace peregrine::control
