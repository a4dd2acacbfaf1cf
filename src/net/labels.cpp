#include "peregrine/net/labels.hpp"

#include "peregrine/net/text.hpp"

namespace peregrine::net {

LabelStack LabelStack::parse(std::string_view text) {
  const auto parts = split(text, "/");
  if (parts.size() > capacity) {
    throw InvalidValue(text, "a stack of at most " + std::to_string(capacity) + " labels");
  }
  LabelStack labels;
  for (const std::string_view part : parts) {
    labels.push_back(static_cast<Label>(parse_number(part, 0, max_label)));
  }
  return labels;
}

std::string LabelStack::to_string() const {
  std::string text;
  for (size_t index = 0; index < size(); ++index) {
    text += index == 0 ? "" : "/";
    text += std::to_string((*this)[index]);
  }
  return text;
}

}  // namespace peregrine::net
