// Reads JSON of the shape {"section": [record, ...], ...} one record at a time. A validator's export is too large
// to hold as a tree.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace peregrine::config {

// The scalars of one element of an array, as text. An array within it repeats its key, and a bare scalar has none.
class JsonRecord {
 public:
  void clear() { used_ = 0; }
  void add(std::string_view key, std::string_view value);

  std::optional<std::string_view> find(std::string_view key) const;
  std::vector<std::string_view> all(std::string_view key) const;

  // Throws InvalidValue if it is absent.
  std::string_view at(std::string_view key) const;

  size_t line = 0;  // on which it begins

 private:
  std::vector<std::pair<std::string, std::string>> fields_;
  size_t used_ = 0;
};

using TakeRecord = std::function<void(std::string_view section, const JsonRecord&)>;

// Returns the sections that were arrays. Throws InvalidValue, with the line, also for what the callbacks throw.
// Of a section that is an object, `take_nested` is given each scalar, and each element of each array, as a record.
std::vector<std::string> read_json_records(std::string_view text, const TakeRecord& take,
                                           const TakeRecord& take_nested = {});

}  // namespace peregrine::config
