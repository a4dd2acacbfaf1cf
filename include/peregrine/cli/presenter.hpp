// Prints the lines of an answer as they come: as tables for people, or as one JSON document for scripts.
#pragma once

#include <memory>
#include <ostream>

#include <boost/json/object.hpp>

namespace peregrine::cli {

class Presenter {
 public:
  virtual ~Presenter() = default;

  virtual void show(const boost::json::object& line) = 0;
};

std::unique_ptr<Presenter> json_presenter(std::ostream& out);

// For an answer without end: each event is a document, on a line of its own.
std::unique_ptr<Presenter> json_lines_presenter(std::ostream& out);

std::unique_ptr<Presenter> text_presenter(std::ostream& out, const boost::json::object& request);

// For `config`: the pieces as one document, in YAML or JSON.
std::unique_ptr<Presenter> config_presenter(std::ostream& out, bool as_json);

}  // namespace peregrine::cli
