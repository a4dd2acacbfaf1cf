// Writes a document as YAML that any reader takes for the same values.
#include <boost/json/serialize.hpp>
#include <yaml-cpp/emitter.h>

#include "peregrine/config/printing.hpp"

namespace peregrine::config {
namespace {

// To a reader of YAML 1.1, 64496:10 and 0660 are numbers, in base 60 and 8.
void write_yaml_text(YAML::Emitter& out, const std::string& text) {
  const bool is_numeric =
      text.find_first_not_of("0123456789+-._") == std::string::npos && std::ranges::count(text, '.') < 2;
  const bool is_plain = std::ranges::all_of(text, [](unsigned char letter) {
    return std::isalnum(letter) != 0 ||
           std::string_view(" ._-/$").find(static_cast<char>(letter)) != std::string_view::npos;
  });
  if (is_numeric || !is_plain) {
    out << YAML::DoubleQuoted;
  }
  out << text;
}

bool is_short_list(const boost::json::array& items) {
  constexpr size_t longest = 80;
  return items.size() < longest && std::ranges::all_of(items, &boost::json::value::is_primitive) &&
         serialize(items).size() <= longest;
}

void write_yaml(YAML::Emitter& out, const boost::json::value& value) {
  if (const auto* members = value.if_object()) {
    out << (members->empty() ? YAML::Flow : YAML::Block) << YAML::BeginMap;
    for (const auto& member : *members) {
      write_yaml_text(out, member.key());
      write_yaml(out, member.value());
    }
    out << YAML::EndMap;
  } else if (const auto* items = value.if_array()) {
    out << (is_short_list(*items) ? YAML::Flow : YAML::Block) << YAML::BeginSeq;
    for (const boost::json::value& item : *items) {
      write_yaml(out, item);
    }
    out << YAML::EndSeq;
  } else if (value.is_string()) {
    write_yaml_text(out, std::string(value.get_string()));
  } else if (value.is_null()) {
    out << YAML::Null;
  } else {
    out << serialize(value);
  }
}

}  // namespace

std::string to_yaml(const boost::json::value& document) {
  YAML::Emitter out;
  write_yaml(out, document);
  return {out.c_str(), out.size()};
}

}  // namespace peregrine::config
