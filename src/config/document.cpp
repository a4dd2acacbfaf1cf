#include "document.hpp"

#include <algorithm>
#include <map>
#include <sstream>
#include <unordered_map>
#include <utility>

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include "peregrine/net/text.hpp"

namespace peregrine::config {
namespace {

using Kind = Node::Kind;

class TreeBuilder : public YAML::EventHandler {
 public:
  TreeBuilder(std::deque<Node>& nodes, std::string_view file, Problems& problems)
      : nodes_(nodes), file_(file), problems_(problems) {}

  const Node& root() { return root_ != nullptr ? *root_ : make(Kind::empty, YAML::Mark()); }

  bool has_aliases() const { return expanded_ > 0; }

  Location locate(const YAML::Mark& mark) const {
    return {file_, static_cast<size_t>(mark.line + 1), static_cast<size_t>(mark.column + 1)};
  }

  void OnDocumentStart(const YAML::Mark& mark) override {
    // The parser answers some stray characters with empty documents for ever.
    if (std::exchange(document_start_, mark.pos) == mark.pos) {
      throw YAML::ParserException(mark, "unexpected character");
    }
    anchors_.clear();
  }

  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override { complete(make(Kind::empty, mark), anchor, 1); }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& value) override {
    Node& node = make(Kind::scalar, mark);
    node.text = value;
    if (tag.size() > 1 && tag.starts_with('!')) {
      problems_.error(node.location, "a YAML tag has no meaning here; quote a value that begins with '!'");
    }
    complete(node, anchor, 1 + (value.size() / 64));
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto found = anchors_.find(anchor);
    if (found == anchors_.end()) {
      throw YAML::ParserException(mark, "an alias cannot stand inside the value that it refers to");
    }
    expanded_ += found->second.weight;
    if (expanded_ > max_alias_expansion) {
      throw YAML::ParserException(mark, fmt::format("aliases expand to more than {} values", max_alias_expansion));
    }
    complete(*found->second.node, YAML::NullAnchor, found->second.weight);
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value /*style*/) override {
    open(Kind::list, mark, anchor);
  }

  void OnMapStart(const YAML::Mark& mark, const std::string& /*tag*/, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value /*style*/) override {
    open(Kind::mapping, mark, anchor);
  }

  void OnSequenceEnd() override { close(); }

  void OnMapEnd() override {
    pair_up(*open_.back().node);
    close();
  }

 private:
  struct Anchored {
    const Node* node;
    size_t weight;  // its nodes, with aliases written out
  };

  struct Open {
    Node* node;
    YAML::anchor_t anchor;
    size_t weight;
  };

  Node& make(Kind kind, const YAML::Mark& mark) { return nodes_.emplace_back(Node{kind, locate(mark)}); }

  void open(Kind kind, const YAML::Mark& mark, YAML::anchor_t anchor) {
    if (open_.size() == max_nesting) {
      throw YAML::ParserException(mark, fmt::format("values are nested more than {} deep", max_nesting));
    }
    open_.push_back({&make(kind, mark), anchor, 1});
  }

  void close() {
    const Open finished = open_.back();
    open_.pop_back();
    complete(*finished.node, finished.anchor, finished.weight);
  }

  void complete(const Node& node, YAML::anchor_t anchor, size_t weight) {
    if (anchor != YAML::NullAnchor) {
      anchors_[anchor] = {&node, weight};
    }
    if (!open_.empty()) {
      open_.back().node->items.push_back(&node);
      open_.back().weight += weight;
    } else if (root_ == nullptr || root_->kind == Kind::empty) {
      root_ = &node;
    } else if (node.kind != Kind::empty) {
      problems_.error(node.location, "a second YAML document begins here; remove the '---' or '...' before it");
    }
  }

  // Until its end, a mapping has its keys and values in turn as items.
  void pair_up(Node& mapping) {
    const std::vector<const Node*> items = std::exchange(mapping.items, {});
    std::unordered_map<std::string_view, const Node*> keys;
    const Node* merged = nullptr;
    for (size_t i = 0; i + 1 < items.size(); i += 2) {
      const Node& key = *items[i];
      const Node* value = items[i + 1];
      if (value->kind == Kind::empty) {  // the parser puts it wherever the next thing begins
        value = &nodes_.emplace_back(Node{Kind::empty, key.location});
      }
      if (key.kind != Kind::scalar) {
        problems_.error(key.location, "a key must be a plain word; quote a value with brackets, as in '[::]:179'");
      } else if (const auto [first, is_new] = keys.emplace(key.text, &key); !is_new) {
        problems_.error(key.location, fmt::format("duplicate key '{}', first given on line {}; keep one of them",
                                                  net::printable(key.text), first->second->location.line));
      } else if (key.text == "<<") {
        merged = value;
      } else {
        mapping.entries.push_back({&key, value});
      }
    }
    if (merged == nullptr) {
      return;
    }
    for (const Node* source : merged->kind == Kind::list ? merged->items : std::vector{merged}) {
      if (source->kind != Kind::mapping) {
        problems_.error(source->location, "'<<' merges a mapping, or a list of mappings");
      }
      std::ranges::copy_if(source->entries, std::back_inserter(mapping.entries),
                           [&](const Node::Entry& entry) { return keys.emplace(entry.key->text, entry.key).second; });
    }
  }

  std::deque<Node>& nodes_;
  std::string_view file_;
  Problems& problems_;
  std::vector<Open> open_;
  std::map<YAML::anchor_t, Anchored> anchors_;
  size_t expanded_ = 0;
  int document_start_ = -1;
  const Node* root_ = nullptr;
};

// The parser's own words for these name neither the cause nor, often, the line.
bool check_lines(std::string_view text, std::string_view file, Problems& problems) {
  bool clean = true;
  size_t number = 0;
  for (const std::string_view line : net::split(text, "\n")) {
    ++number;
    const size_t start = line.find_first_not_of(" \t");
    if (start == std::string_view::npos || line[start] == '#') {
      continue;
    }
    const std::string lower = net::lower_case(line);
    if (const size_t secret = std::min(lower.find("passw"), lower.find("secret")); secret != std::string::npos) {
      problems.hide_quotes_from({file, number, secret + 1});
    }
    if (const size_t tab = line.substr(0, start).find('\t'); tab != std::string_view::npos) {
      problems.error({file, number, tab + 1}, "a tab is used to indent; YAML allows only spaces");
      clean = false;
    } else if (line.substr(start).starts_with("\u00a0")) {
      problems.error({file, number, start + 1}, "a no-break space is used to indent; YAML allows only plain spaces");
      clean = false;
    }
  }
  return clean;
}

// What follows a colon in the parser's message is a piece of the text, which may be a secret.
std::string explain(const std::string& message) {
  const std::string cause = net::printable(net::split(message, ":")[0]);
  if (message == YAML::ErrorMsg::END_OF_SEQ || message == YAML::ErrorMsg::END_OF_MAP) {
    return cause + "; is this line indented like those that it belongs with?";
  }
  if (message == YAML::ErrorMsg::MAP_VALUE) {
    return cause + "; look at the indentation here, and for a ':' without a space after it in the line before";
  }
  if (message == YAML::ErrorMsg::UNKNOWN_ANCHOR || message == YAML::ErrorMsg::ALIAS_NOT_FOUND ||
      message == YAML::ErrorMsg::CHAR_IN_BLOCK) {
    return cause + "; quote a value that begins with '*' or '>'";
  }
  return message == YAML::ErrorMsg::EOF_IN_SCALAR ? "a quote is still open at the end of the file" : cause;
}

// If the last line is blank, yaml-cpp closes an open quote there, and all that followed it would be lost in silence.
std::string with_a_last_line(std::string_view text) {
  const std::string_view trimmed = text.substr(0, text.find_last_not_of(" \t\r") + 1);
  return trimmed.ends_with('\n') ? std::string(trimmed) + '#' : std::string(text);
}

}  // namespace

const Node* Node::find(std::string_view key) const {
  const auto found = std::ranges::find_if(entries, [key](const Entry& entry) { return entry.key->text == key; });
  return found != entries.end() ? found->value : nullptr;
}

const Node* Documents::parse(const std::string& text, const std::string& file, Problems& problems) {
  const std::string_view name = problems.file_name(file);
  if (!check_lines(text, name, problems)) {
    return nullptr;
  }
  TreeBuilder builder(nodes_, name, problems);
  std::istringstream stream(with_a_last_line(text));
  try {
    YAML::Parser parser(stream);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const YAML::Exception& error) {
    problems.error(builder.locate(error.mark), "invalid YAML: " + explain(error.msg));
    return nullptr;
  }
  has_aliases_ |= builder.has_aliases();
  return &builder.root();
}

}  // namespace peregrine::config
