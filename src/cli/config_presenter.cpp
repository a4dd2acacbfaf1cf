#include <boost/json/serialize.hpp>

#include "peregrine/cli/presenter.hpp"
#include "peregrine/config/printing.hpp"

namespace peregrine::cli {
namespace {

namespace json = boost::json;

// Prints nothing before the last piece, since a part of a configuration could pass for a whole one.
class ConfigPresenter : public Presenter {
 public:
  ConfigPresenter(std::ostream& out, bool as_json) : out_(out), as_json_(as_json) {}

  void show(const json::object& line) override {
    if (line.contains("error")) {
      out_ << serialize(line) << '\n';
      return;
    }
    json::object piece = line;
    const bool is_last = piece.erase("more") == 0;
    config::add_piece(document_, std::move(piece));
    if (is_last) {
      out_ << (as_json_ ? serialize(document_) : config::to_yaml(document_)) << '\n';
    }
  }

 private:
  std::ostream& out_;
  bool as_json_;
  json::value document_;
};

}  // namespace

std::unique_ptr<Presenter> config_presenter(std::ostream& out, bool as_json) {
  return std::make_unique<ConfigPresenter>(out, as_json);
}

}  // namespace peregrine::cli
