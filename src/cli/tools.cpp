#include "tools.hpp"

#include "peregrine/net/text.hpp"

namespace peregrine::cli {

CLI::Option* add_checked_option(CLI::App& command, const std::string& name, const std::string& value_name,
                                const std::string& help, const std::function<void(const std::string&)>& take) {
  const auto take_each = [name, take](const CLI::results_t& values) {
    for (const std::string& value : values) {
      try {
        if (net::trim(value).empty() || net::printable(value) != value) {
          throw net::InvalidValue("it is empty, or not plain text");
        }
        take(value);
      } catch (const net::InvalidValue& error) {
        throw CLI::ValidationError(name, error.what());
      }
    }
    return true;
  };
  return command.add_option(name, take_each, help)->type_name(value_name);
}

}  // namespace peregrine::cli
