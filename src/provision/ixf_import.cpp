#include "peregrine/provision/ixf_import.hpp"

#include <boost/crc.hpp>
#include <fmt/format.h>

#include "exchange_yaml.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/config/files.hpp"
#include "peregrine/transport/replace_file.hpp"

namespace peregrine::provision {
namespace {

constexpr std::string_view import_mark = "# Written by 'peregrine import ixf'";

// The checksum shows whether anyone has edited the rest.
std::string with_first_line(std::string_view rest) {
  boost::crc_32_type checksum;
  checksum.process_bytes(rest.data(), rest.size());
  return fmt::format("{}, with checksum {:08x}.\n{}", import_mark, checksum.checksum(), rest);
}

// Empty if there is no such file. Throws InvalidValue unless nothing would be lost by replacing it.
std::string read_earlier_import(const std::filesystem::path& file) {
  if (config::is_missing(file)) {
    return {};
  }
  const auto refusal = [&](std::string_view why) {
    return net::InvalidValue(fmt::format("{} is left as it is, because {}", net::printable(file.string()), why));
  };
  if (!is_regular_file(file)) {
    throw refusal("it is not a plain file");
  }
  std::string text = config::read_text_file(file);
  if (!text.empty() && !text.starts_with(import_mark)) {
    throw refusal("'import ixf' did not write it; move it away first");
  }
  if (!text.empty() && text != with_first_line(std::string_view(text).substr(text.find('\n') + 1))) {
    throw refusal("it has been edited; put the changes in a file that it includes, and then remove it");
  }
  return text;
}

}  // namespace

ImportedConfig import_ixf(const std::filesystem::path& list, const IxfOptions& options,
                          std::vector<std::string>& notes) {
  const Exchange exchange = select_exchange(read_member_list(config::read_json_file(list), notes), options, notes);
  ImportedConfig imported{with_first_line(exchange_yaml(exchange, options)), exchange.asn, exchange.router_id,
                          exchange.members.size()};
  for (const auto& [asn, member] : exchange.members) {
    imported.sessions += member.sessions.size();
  }
  return imported;
}

bool write_imported(const std::filesystem::path& file, const std::string& text) {
  const bool is_same = read_earlier_import(file) == text;
  try {
    config::parse(text, file);
  } catch (const config::Invalid& invalid) {
    throw net::InvalidValue(fmt::format("{} is left as it is, because the new configuration would be invalid:\n{}",
                                        net::printable(file.string()), invalid.what()));
  }
  if (!is_same) {
    transport::replace_file(file, text);
  }
  return !is_same;
}

}  // namespace peregrine::provision
