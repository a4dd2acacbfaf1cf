#include "peregrine/control/request.hpp"

#include <algorithm>
#include <span>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "peregrine/net/text.hpp"

namespace peregrine::control {
namespace {

using Kind = Argument::Kind;

const Command& find_command(std::string_view name) {
  if (const auto found = std::ranges::find(commands(), name, &Command::name); found != commands().end()) {
    return *found;
  }
  std::vector<std::string_view> names;
  std::ranges::transform(commands(), std::back_inserter(names), &Command::name);
  throw net::InvalidValue(fmt::format("unknown command '{}'; {}", net::printable(name), net::suggest(name, names)));
}

const Command& find_command(const json::object& request) {
  const json::value* name = request.if_contains("command");
  if (name == nullptr || !name->is_string()) {
    throw net::InvalidValue(R"(a request needs a command, as in {"command": "status"})");
  }
  return find_command(std::string_view(name->get_string()));
}

const Argument& find_option(const Command& command, std::string_view name) {
  const auto options = std::span(command.arguments).subspan(1);
  const auto found = std::ranges::find_if(
      options, [&](const Argument& each) { return each.name == name || (each.alias == name && !name.empty()); });
  if (found != options.end()) {
    return *found;
  }
  std::vector<std::string_view> names;
  std::ranges::transform(options, std::back_inserter(names), &Argument::name);
  throw net::InvalidValue(
      fmt::format("'{}' has no option '--{}'; {}", command.name, net::printable(name), net::suggest(name, names)));
}

std::string scalar_text(const Argument& argument, const json::value& value) {
  if (!value.is_string() && !value.is_int64()) {
    throw net::InvalidValue(fmt::format("'{}' takes a string or a whole number", argument.field()));
  }
  return value.is_string() ? std::string(value.get_string()) : serialize(value);
}

std::string argument_text(const Argument& argument, const json::value& value) {
  if (argument.kind == Kind::flag) {
    if (!value.is_bool()) {
      throw net::InvalidValue(fmt::format("'{}' takes true or false", argument.field()));
    }
    return serialize(value);
  }
  if (argument.kind == Kind::list_option && value.is_array()) {
    std::string words;
    for (const json::value& item : value.get_array()) {
      words += scalar_text(argument, item) + ' ';
    }
    return words;
  }
  if (argument.kind == Kind::lines && value.is_array()) {
    std::string lines;
    for (const json::value& item : value.get_array()) {
      lines += (item.is_object() ? serialize(item) : scalar_text(argument, item)) + '\n';
    }
    return lines;
  }
  if (argument.value_name == "MAPPING" && value.is_object()) {
    return serialize(value);
  }
  const std::string text = scalar_text(argument, value);
  return argument.choices.empty() ? text : std::string(argument.choices[net::parse_choice(text, argument.choices)]);
}

void refuse_unknown_fields(const Command& command, const json::object& request) {
  std::vector<std::string> fields{"command"};
  std::ranges::transform(command.arguments, std::back_inserter(fields), &Argument::field);
  const std::vector<std::string_view> known(fields.begin(), fields.end());
  for (const auto& entry : request) {
    if (const std::string_view field = entry.key(); std::ranges::find(known, field) == known.end()) {
      throw net::InvalidValue(
          fmt::format("'{}' has no field '{}'; {}", command.name, net::printable(field), net::suggest(field, known)));
    }
  }
}

void refuse_unless_reading(const Command& command, const json::object& request) {
  const auto names_file = [&](const Argument& each) { return each.is_path() && request.contains(each.field()); };
  if (command.access != Access::read_only || std::ranges::any_of(command.arguments, names_file)) {
    throw net::InvalidValue(fmt::format("this socket is read-only; '{}' needs the main control socket", command.name));
  }
}

}  // namespace

Request::Request(std::string_view line, Access access, Caller* caller) : access_(access), caller_(caller) {
  json::error_code error;
  const json::value parsed = json::parse(line, error);
  if (error || !parsed.is_object()) {
    throw net::InvalidValue(R"(a request is one JSON object on one line, as in {"command": "status"})");
  }
  const json::object& request = parsed.get_object();
  command_ = &find_command(request);
  if (access == Access::read_only) {
    refuse_unless_reading(*command_, request);
  }
  refuse_unknown_fields(*command_, request);
  for (const Argument& argument : command_->arguments) {
    if (const json::value* value = request.if_contains(argument.field()); value != nullptr && !value->is_null()) {
      values_[argument.name] = argument_text(argument, *value);
    } else if (argument.kind == Kind::required) {
      throw net::InvalidValue(fmt::format("'{}' needs '{}': {}", command_->name, argument.field(), argument.help));
    }
  }
}

// No value has a space, a quote or an equals sign in it, so all of those only separate words.
Request Request::of_options(std::string_view command, std::string_view prefix, std::string_view options) {
  Request request(find_command(command));
  request.values_["prefix"] = prefix;
  std::vector<std::string_view> words = net::split(options, " \t\"'=");
  std::erase(words, "");
  const auto is_option = [](std::string_view word) { return word.starts_with("--"); };
  for (auto word = words.begin(); word != words.end();) {
    if (!is_option(*word)) {
      throw net::InvalidValue(*word, "an option, such as --med 10");
    }
    const Argument& option = find_option(request.command(), word->substr(2));
    const auto end = std::find_if(++word, words.end(), is_option);
    const auto count = end - word;
    std::string& value = request.values_[option.name];
    if (option.kind == Kind::flag ? count != 0 : count == 0) {
      throw net::InvalidValue(fmt::format("'--{}' {} value", option.name, count == 0 ? "needs a" : "takes no"));
    }
    if (option.kind == Kind::option && (count > 1 || !value.empty())) {
      throw net::InvalidValue(fmt::format("'--{}' takes one value", option.name));
    }
    if (option.kind == Kind::flag) {
      value = "true";
    }
    for (; word != end; ++word) {
      value.append(value.empty() ? "" : " ").append(*word);
    }
  }
  return request;
}

void Request::inherit(const Request& other) {
  caller_ = other.caller_;
  for (const auto& [name, value] : other.values_) {
    if (std::ranges::count(command_->arguments, name, &Argument::name) > 0) {
      values_.try_emplace(name, value);
    }
  }
}

Caller& Request::caller() const {
  if (caller_ == nullptr) {
    throw net::InvalidValue(fmt::format("'{}' needs the control socket", command_->name));
  }
  return *caller_;
}

std::optional<std::string_view> Request::find(std::string_view name) const {
  const auto found = values_.find(name);
  return found != values_.end() ? std::optional<std::string_view>(found->second) : std::nullopt;
}

Reply Reply::of(json::object only_line) {
  return {[only_line = std::move(only_line)](json::object& line) {
    line = only_line;
    return Status::finished;
  }};
}

std::string snake_case(std::string_view kebab_case) {
  std::string name(kebab_case);
  std::ranges::replace(name, '-', '_');
  return name;
}

std::string Argument::field() const {
  return snake_case(name);
}

}  // namespace peregrine::control
