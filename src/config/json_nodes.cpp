#include "json_nodes.hpp"

#include <charconv>

#include <boost/json/serialize.hpp>

#include "source.hpp"

namespace peregrine::config {
namespace {

boost::json::value json_of_scalar(const Node& node, const Externals* externals) {
  if (externals != nullptr && externals->secrets.contains(&node)) {
    return boost::json::string_view(hidden_secret);
  }
  if (externals != nullptr && externals->paths.contains(&node)) {
    std::error_code ignored;
    return boost::json::string_view(absolute(externals->paths.at(&node), ignored).native());
  }
  const std::string_view text = node.text;
  if (text == "true" || text == "false") {
    return text == "true";
  }
  uint32_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return std::to_string(number) == text ? boost::json::value(int64_t{number}) : boost::json::value(text);
}

}  // namespace

const Node& node_of(const boost::json::value& value, const Location& location, Documents& documents) {
  Node& node = documents.add({Node::Kind::empty, location});
  if (const auto* object = value.if_object()) {
    node.kind = Node::Kind::mapping;
    for (const auto& member : *object) {
      node.entries.push_back({&documents.add({Node::Kind::scalar, location, std::string(member.key())}),
                              &node_of(member.value(), location, documents)});
    }
  } else if (const auto* array = value.if_array()) {
    node.kind = Node::Kind::list;
    for (const boost::json::value& item : *array) {
      node.items.push_back(&node_of(item, location, documents));
    }
  } else if (!value.is_null()) {
    node.kind = Node::Kind::scalar;
    node.text = value.is_string() ? std::string(value.get_string()) : serialize(value);
  }
  return node;
}

boost::json::value json_of(const Node& node, const Externals* externals) {
  boost::json::value value;
  if (node.kind == Node::Kind::mapping) {
    boost::json::object& object = value.emplace_object();
    for (const Node::Entry& entry : node.entries) {
      object[entry.key->text] = json_of(*entry.value, externals);
    }
  } else if (node.kind == Node::Kind::list) {
    boost::json::array& array = value.emplace_array();
    for (const Node* item : node.items) {
      array.push_back(json_of(*item, externals));
    }
  } else if (node.kind == Node::Kind::scalar) {
    value = json_of_scalar(node, externals);
  }
  return value;
}

}  // namespace peregrine::config
