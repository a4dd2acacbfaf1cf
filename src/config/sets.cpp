#include "sets.hpp"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "json_records.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

// After this many, the file is probably not a set at all.
constexpr size_t most_errors_in_a_file = 20;

template <typename Entry>
struct SetFormat {
  Entry (*from_text)(std::string_view);
  Entry (*from_json)(const JsonRecord&);
  std::string_view member;  // that has the entry, where each line is a JSON object
};

net::PrefixRange prefix_from_bgpq4(const JsonRecord& record) {
  const auto prefix = net::Prefix::parse(record.at("prefix"));
  const auto bound = [&](std::string_view key, uint64_t otherwise) {
    const auto text = record.find(key);
    return text ? net::parse_number(*text, 0, 128) : otherwise;
  };
  const bool is_open_ended = record.find("greater-equal").has_value();
  return net::PrefixRange::checked(
      prefix, bound("greater-equal", prefix.length()),
      bound("less-equal", is_open_ended ? address_bits(prefix.version()) : prefix.length()));
}

policy::NumberRange asn_from_bgpq4(const JsonRecord& record) {
  return policy::NumberRange::parse_asns(record.at(""));
}

// Nothing unless the line is one whole object with members but no array, which that of `bgpq4 -j` has.
std::optional<boost::json::object> flat_object(std::string_view line) {
  boost::json::error_code error;
  boost::json::value value = boost::json::parse(line, error);
  const auto is_array = [](const auto& member) { return member.value().is_array(); };
  return value.is_object() && !value.get_object().empty() && std::ranges::none_of(value.get_object(), is_array)
             ? std::optional(std::move(value.get_object()))
             : std::nullopt;
}

// Spamhaus's DROP and ASN-DROP (spamhaus.org/drop) have {"cidr": ...} or {"asn": ...} on each line, and end with
// {"type": "metadata", ...}, for which the result is empty.
std::string entry_of_json_line(std::string_view line, std::string_view member) {
  const auto object = flat_object(line);
  if (!object) {
    throw net::InvalidValue(line, "a whole JSON object with plain values");
  }
  if (const auto* value = object->if_contains(member); value != nullptr && *value != "") {
    return value->is_string() ? std::string(value->get_string()) : serialize(*value);
  }
  if (const auto* type = object->if_contains("type"); type != nullptr && *type == "metadata") {
    return {};
  }
  throw net::InvalidValue(fmt::format("an entry has no \"{}\"", member));
}

template <typename Entry>
bool is_entry(std::string_view text, const SetFormat<Entry>& format) try {
  format.from_text(text);
  return true;
} catch (const net::InvalidValue&) {
  return false;
}

// DROP as text has lines like "192.0.2.0/24 ; SBL1". A second entry must not be lost as such a comment.
template <typename Entry>
std::string entry_of_text_line(std::string_view line, const SetFormat<Entry>& format) {
  const auto pieces = net::split(line.substr(0, line.find('#')), ";");
  const std::string_view entry = net::trim(pieces.front());
  if (!entry.empty() && pieces.size() > 1 && is_entry(pieces[1], format)) {
    throw net::InvalidValue("';' begins a comment; put each entry on a line of its own");
  }
  return std::string(entry);
}

template <typename Entry>
void read_lines(Context& context, std::string_view text, std::string_view file, const SetFormat<Entry>& format,
                std::vector<Entry>& entries) {
  size_t number = 0;
  size_t errors = 0;
  for (const std::string_view line : net::split(text, "\n")) {
    ++number;
    try {
      const std::string entry =
          net::trim(line).starts_with('{') ? entry_of_json_line(line, format.member) : entry_of_text_line(line, format);
      if (!entry.empty()) {
        entries.push_back(format.from_text(entry));
      }
    } catch (const net::InvalidValue& error) {
      context.problems.error({file, number, 1 + line.find_first_not_of(" \t")}, error.what());
      if (++errors == most_errors_in_a_file) {
        throw net::InvalidValue("too many mistakes; the rest was not read");
      }
    }
  }
}

template <typename Entry>
void read_set_file(Context& context, const Node& node, const SetFormat<Entry>& format, std::vector<Entry>& entries) {
  const std::filesystem::path file = path().read(context, node);
  try {
    const std::string text = normalize_text(read_file(file));
    const std::string_view content = net::trim(text);
    if (content.empty()) {
      context.problems.warn(node.location, fmt::format("{} is empty, so it matches nothing", file.string()));
    } else if (!content.starts_with('{') || flat_object(content.substr(0, content.find('\n')))) {
      read_lines(context, text, context.problems.file_name(file.string()), format, entries);
    } else if (read_json_records(text, [&](std::string_view, const JsonRecord& record) {
                 entries.push_back(format.from_json(record));
               }).size() != 1) {
      throw net::InvalidValue("expected one array, as 'bgpq4 -j' writes");
    }
  } catch (const net::InvalidValue& error) {
    throw in_file(file, error);
  }
}

// Each item is an entry, or {file: ...} with one file or several.
template <typename Entry>
std::vector<Entry> read_set(Context& context, const Node& node, const SetFormat<Entry>& format) {
  using Entries = std::vector<Entry>;
  const Keys<Entries> keys{
      {"file", "a file with the set's entries", [&](Context&, const Node& files, Entries& entries) {
         for (const Node* file : items_of(files)) {
           context.attempt(*file, {}, [&] { read_set_file(context, *file, format, entries); });
         }
       }}};
  Entries entries;
  for (const Node* item : items_of(node)) {
    context.attempt(*item, {}, [&] {
      if (item->kind == Node::Kind::mapping) {
        Given given;
        read_keys(context, *item, keys, entries, given);
      } else {
        entries.push_back(format.from_text(text_of(*item)));
      }
    });
  }
  return entries;
}

}  // namespace

void read_prefix_sets(Context& context, const Node& node) {
  for (const Node::Entry& entry : entries_of(node)) {
    context.definitions.sets->prefix_sets[entry.key->text] = std::make_shared<const net::PrefixRanges>(
        read_set<net::PrefixRange>(context, *entry.value, {net::PrefixRange::parse, prefix_from_bgpq4, "cidr"}));
  }
}

void read_as_sets(Context& context, const Node& node) {
  for (const Node::Entry& entry : entries_of(node)) {
    context.definitions.sets->as_sets[entry.key->text] = policy::NumberSet(
        read_set<policy::NumberRange>(context, *entry.value, {policy::NumberRange::parse_asns, asn_from_bgpq4, "asn"}));
  }
}

Schema set_schema() {
  Schema files = schema::list(schema::scalar());
  files["description"] = "a file with the set's entries";
  return schema::list(schema::either(schema::scalar(), schema::object({{"file", files}}, {})));
}

}  // namespace peregrine::config
