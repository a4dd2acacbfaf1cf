#include "session_values.hpp"

#include "source.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

using namespace std::chrono_literals;

// No message here may quote the value.
std::string checked_password(std::string_view password) {
  constexpr size_t longest = 80;  // TCP_MD5SIG_MAXKEYLEN
  if (password.size() > longest) {
    throw net::InvalidValue(fmt::format("a TCP MD5 password can have at most {} bytes", longest));
  }
  return std::string(password);
}

std::string only_line_of(const std::filesystem::path& file, std::string_view noun) {
  try {
    const std::string text = normalize_text(read_file(file));
    const std::string_view line = std::string_view(text).substr(0, text.find_last_not_of('\n') + 1);
    if (line.empty() || line.find('\n') != std::string_view::npos) {
      throw net::InvalidValue(fmt::format("it must have one line, with the {}", noun));
    }
    return std::string(line);
  } catch (const net::InvalidValue& error) {
    throw in_file(file, error);
  }
}

}  // namespace

Type<net::Duration> hold_time() {
  return scalar([](std::string_view text) {
    const net::Duration value = net::parse_duration(text);
    if (value != 0s && (value < 3s || value > 65535s || value % 1s != 0s)) {
      throw net::InvalidValue(text, "0 (no keepalives), or whole seconds from 3 to 65535");
    }
    return value;
  });
}

std::string parse_interface(std::string_view text) {
  constexpr size_t longest_altname = 127;
  text = net::trim(text);
  if (text.empty() || text.size() > longest_altname || text.find_first_of("/%: \t") != std::string_view::npos ||
      net::printable(text) != text) {
    throw net::InvalidValue(text, "the name of an interface, such as eth0");
  }
  return std::string(text);
}

Type<std::string> interface_name() {
  return scalar(parse_interface);
}

Type<std::string> inline_secret() {
  return {[](Context& context, const Node& node) {
    if (text_of(node) == hidden_secret) {
      context.problems.warn(node.location, "this is what 'peregrine config' prints in place of a password");
    }
    if (!node.text.empty()) {
      context.externals.secrets.insert(&node);
    }
    return node.text;
  }};
}

std::string secret_in_file(Context& context, const Node& node, const std::filesystem::path& file,
                           std::string_view noun) {
  auto& known = context.externals.passwords[std::string(node.location.file)];
  return known.contains(file) ? known.at(file) : known.emplace(file, only_line_of(file, noun)).first->second;
}

Type<std::string> password() {
  return converted(inline_secret(), checked_password);
}

Type<std::string> password_file() {
  return {[](Context& context, const Node& node) {
    return checked_password(secret_in_file(context, node, path().read(context, node), "password"));
  }};
}

}  // namespace peregrine::config
