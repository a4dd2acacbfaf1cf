#include "schema.hpp"

#include <string>

namespace peregrine::config::schema {

using boost::json::array;

Schema scalar() {
  return {{"type", array{"string", "number", "boolean"}}};
}

Schema number(uint64_t least, uint64_t most) {
  return {{"type", array{"integer", "string"}}, {"minimum", least}, {"maximum", most}};
}

Schema boolean() {
  return {{"enum", array{true, false, "yes", "no", "on", "off"}}};
}

Schema words(std::span<const std::string_view> names) {
  return {{"enum", array(names.begin(), names.end())}};
}

Schema either(const Schema& first, const Schema& second) {
  return {{"anyOf", array{first, second}}};
}

Schema or_variable(const Schema& value) {
  return either(value, list({{"type", "string"}, {"pattern", R"(\$\{?[A-Za-z])"}}));
}

Schema list(const Schema& item) {
  return either(item, {{"type", array{"array", "null"}}, {"items", item}});
}

Schema named(const Schema& value) {
  return {{"type", array{"object", "null"}}, {"additionalProperties", value}};
}

Schema object(const Schema& properties, std::span<const std::string_view> required) {
  Schema whole{{"type", array{"object", "null"}}, {"properties", properties}, {"additionalProperties", false}};
  if (!required.empty()) {
    whole["required"] = array(required.begin(), required.end());
  }
  return whole;
}

Schema reference(std::string_view name) {
  return {{"$ref", "#/$defs/" + std::string(name)}};
}

}  // namespace peregrine::config::schema
