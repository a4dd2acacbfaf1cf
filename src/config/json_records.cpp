#include "json_records.hpp"

#include <algorithm>

#include <boost/json/basic_parser_impl.hpp>
#include <fmt/core.h>

#include "peregrine/net/text.hpp"

namespace peregrine::config {
namespace {

namespace json = boost::json;
using Text = json::string_view;
using Error = json::error_code;

class Handler {
 public:
  static constexpr size_t max_object_size = SIZE_MAX;
  static constexpr size_t max_array_size = SIZE_MAX;
  static constexpr size_t max_key_size = SIZE_MAX;
  static constexpr size_t max_string_size = SIZE_MAX;

  Handler(const TakeRecord& take, const TakeRecord& take_nested) : take_(take), take_nested_(take_nested) {}

  bool on_object_begin(Error& /*error*/) { return open(false); }
  bool on_array_begin(Error& /*error*/) { return open(true); }
  bool on_object_end(size_t /*size*/, Error& error) { return close(error); }
  bool on_array_end(size_t /*size*/, Error& error) { return close(error); }

  bool on_key_part(Text part, size_t /*size*/, Error& /*error*/) { return gather(part); }
  bool on_string_part(Text part, size_t /*size*/, Error& /*error*/) { return gather(part); }
  bool on_number_part(Text part, Error& /*error*/) { return gather(part); }

  bool on_key(Text rest, size_t /*size*/, Error& /*error*/) {
    gather(rest);
    (depth_ == 1 ? section_ : key_) = text_;
    text_.clear();
    return true;
  }

  bool on_string(Text rest, size_t /*size*/, Error& error) { return scalar(rest, error); }
  bool on_int64(int64_t /*value*/, Text rest, Error& error) { return scalar(rest, error); }
  bool on_uint64(uint64_t /*value*/, Text rest, Error& error) { return scalar(rest, error); }
  bool on_double(double /*value*/, Text rest, Error& error) { return scalar(rest, error); }
  bool on_bool(bool value, Error& error) { return scalar(value ? "true" : "false", error); }

  static bool on_null(Error& /*error*/) { return true; }
  static bool on_document_begin(Error& /*error*/) { return true; }
  static bool on_document_end(Error& /*error*/) { return true; }
  static bool on_comment_part(Text /*part*/, Error& /*error*/) { return true; }
  static bool on_comment(Text /*rest*/, Error& /*error*/) { return true; }

  std::vector<std::string> sections;
  std::string refusal;
  size_t line = 0;

 private:
  static constexpr size_t section_depth = 2;

  bool gather(Text part) {
    text_.append(part);
    return true;
  }

  bool is_wanted() const { return depth_ >= section_depth && (in_array_ || take_nested_); }

  bool open(bool is_array) {
    if (depth_ == list_depth_) {
      record_.line = line;
    }
    if (++depth_ == section_depth) {
      in_array_ = is_array;
      key_.clear();
      if (is_array) {
        sections.push_back(section_);
      }
    } else if (depth_ == section_depth + 1 && !in_array_ && is_array) {
      list_depth_ = depth_;
      key_.clear();
    }
    return true;
  }

  bool close(Error& error) {
    if (--depth_ < list_depth_) {
      list_depth_ = section_depth;
      return true;
    }
    return depth_ > list_depth_ || !is_wanted() || deliver(error);
  }

  bool scalar(Text rest, Error& error) {
    gather(rest);
    if (is_wanted()) {
      record_.add(key_, text_);
    }
    text_.clear();
    if (!is_wanted() || depth_ > list_depth_) {
      return true;
    }
    record_.line = line;
    return deliver(error);
  }

  bool deliver(Error& error) {
    try {
      (in_array_ ? take_ : take_nested_)(section_, record_);
    } catch (const net::InvalidValue& invalid) {
      refusal = invalid.what();
      error = json::error::exception;
    }
    record_.clear();
    key_.clear();
    return !error;
  }

  const TakeRecord& take_;
  const TakeRecord& take_nested_;
  size_t depth_ = 0;
  size_t list_depth_ = section_depth;  // of what holds the records
  bool in_array_ = false;              // the section is one
  std::string section_;
  std::string key_;
  std::string text_;
  JsonRecord record_;
};

}  // namespace

void JsonRecord::add(std::string_view key, std::string_view value) {
  if (used_ == fields_.size()) {
    fields_.emplace_back();
  }
  fields_[used_].first = key;
  fields_[used_++].second = value;
}

std::optional<std::string_view> JsonRecord::find(std::string_view key) const {
  for (size_t i = 0; i < used_; ++i) {
    if (fields_[i].first == key) {
      return fields_[i].second;
    }
  }
  return std::nullopt;
}

std::vector<std::string_view> JsonRecord::all(std::string_view key) const {
  std::vector<std::string_view> values;
  for (size_t i = 0; i < used_; ++i) {
    if (fields_[i].first == key) {
      values.emplace_back(fields_[i].second);
    }
  }
  return values;
}

std::string_view JsonRecord::at(std::string_view key) const {
  if (const auto value = find(key)) {
    return *value;
  }
  throw net::InvalidValue(key.empty() ? "an entry is not a plain value" : fmt::format("an entry has no \"{}\"", key));
}

std::vector<std::string> read_json_records(std::string_view text, const TakeRecord& take,
                                           const TakeRecord& take_nested) {
  json::basic_parser<Handler> parser(json::parse_options(), take, take_nested);
  Error error;
  // A line at a time, since the parser does not tell where it was when a handler refused.
  size_t line = 0;
  for (std::string_view rest = text; !error && !parser.done(); ++line) {
    parser.handler().line = line + 1;
    const size_t size = std::min(rest.find('\n'), rest.size() - 1) + 1;
    const size_t used = parser.write_some(size < rest.size(), rest.data(), size, error);
    rest.remove_prefix(used);
    if (parser.done() && !net::trim(rest).empty()) {
      error = json::error::extra_data;
    }
  }
  if (error) {
    const std::string& refusal = parser.handler().refusal;
    throw net::InvalidValue(
        fmt::format("line {}: {}", line, refusal.empty() ? "invalid JSON: " + error.message() : refusal));
  }
  return parser.handler().sections;
}

}  // namespace peregrine::config
