// A configuration as one document that `check` accepts anywhere: its files are joined, each neighbor has its group's
// keys, paths are absolute, and secrets are hidden.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <boost/json/value.hpp>

#include "peregrine/config/config.hpp"

namespace peregrine::config {

struct Node;

// Makes the document in pieces, each of which is a short step.
class Printer {
 public:
  explicit Printer(const Config& config) : source_(config.source) {}

  // False with the last.
  bool next_piece(boost::json::object& piece);

 private:
  bool copy(const Node& node, size_t depth, boost::json::value& into);

  std::shared_ptr<const Source> source_;
  std::vector<size_t> cursor_;  // for each depth, the entry or item that is next
  size_t values_ = 0;           // in this piece
};

// Mappings are joined key by key, and lists end to end.
void add_piece(boost::json::value& document, const boost::json::value& piece);

std::string to_yaml(const boost::json::value& document);

}  // namespace peregrine::config
