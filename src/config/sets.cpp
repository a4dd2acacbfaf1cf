#include "sets.hpp"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "json_records.hpp"
#include "peregrine/config/files.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

// After this many, the file is probably not a set at all.
constexpr size_t most_errors_in_a_file = 20;

template <typename Entry>
struct SetFormat {
  SetKind kind;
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
void read_set_text(Context& context, std::string_view text, std::string_view file, const SetFormat<Entry>& format,
                   std::vector<Entry>& entries) {
  const std::string_view content = net::trim(text);
  if (!content.starts_with('{') || flat_object(content.substr(0, content.find('\n')))) {
    read_lines(context, text, file, format, entries);
  } else if (read_json_records(text, [&](std::string_view, const JsonRecord& record) {
               entries.push_back(format.from_json(record));
             }).size() != 1) {
    throw net::InvalidValue("expected one array, as 'bgpq4 -j' writes");
  }
}

template <typename Entry>
void read_set_file(Context& context, const Node& node, const SetFormat<Entry>& format, std::vector<Entry>& entries) {
  const std::filesystem::path file = path().read(context, node);
  if (context.replayed != nullptr) {
    return;
  }
  try {
    const std::string text = normalize_text(read_file(file));
    if (net::trim(text).empty()) {
      context.problems.warn(node.location, fmt::format("{} is empty, so it matches nothing", file.string()));
    }
    read_set_text(context, text, context.problems.file_name(file.string()), format, entries);
  } catch (const net::InvalidValue& error) {
    throw in_file(file, error);
  }
}

// An item of a set that is a mapping.
struct SetFiles {
  std::vector<const Node*> files;
  std::vector<std::string> irr_objects;  // with these there is one file
};

const Keys<SetFiles>& set_file_keys() {
  static const Keys<SetFiles> keys{
      {"file", "a file with the set's entries",
       [](Context&, const Node& node, SetFiles& item) { item.files = items_of(node); }, schema::list(schema::scalar())},
      key("irr", &SetFiles::irr_objects, list_of(scalar(parse_irr_object)),
          "the IRR objects with which 'peregrine irr refresh' fills the file"),
  };
  return keys;
}

SetFiles read_set_files(Context& context, const Node& node, SetKind kind) {
  SetFiles item;
  Given given;
  read_keys(context, node, set_file_keys(), item, given);
  std::vector<std::string>& objects = item.irr_objects;
  if (given.has("irr") && (item.files.size() != 1 || (given.is_good("irr") && objects.empty()))) {
    throw net::InvalidValue("'irr' needs at least one object, and exactly one 'file' to keep the answer in");
  }
  if (const auto found = std::ranges::find_if(objects, is_route_set);
      kind == SetKind::as_set && found != objects.end()) {
    throw net::InvalidValue(*found + " is a route-set, which has no AS numbers");
  }
  std::ranges::sort(objects);
  objects.erase(std::ranges::unique(objects).begin(), objects.end());
  return item;
}

// The sets with `irr` that have been seen.
class IrrSets {
 public:
  const IrrSet& add(Context& context, SetKind kind, const std::string& name, const SetFiles& item) {
    IrrSet set{kind, name, item.irr_objects, path().read(context, *item.files[0]).lexically_normal()};
    const auto [first, is_new] = by_file_.try_emplace(set.file, sets_.size());
    if (!is_new && (sets_[first->second].kind != kind || sets_[first->second].objects != set.objects)) {
      throw net::InvalidValue(fmt::format("{} is also the file of '{}', which has another 'irr'; give each its own",
                                          net::printable(set.file.string()),
                                          net::printable(sets_[first->second].name)));
    }
    return sets_.emplace_back(std::move(set));
  }

  const std::vector<IrrSet>& all() const { return sets_; }

 private:
  std::vector<IrrSet> sets_;
  std::map<std::filesystem::path, size_t> by_file_;
};

// Each item of a set is an entry, or {file: ...} with one file or several.
template <typename Entry, typename Define>
void read_sets(Context& context, const Node& section, const SetFormat<Entry>& format, const Define& define) {
  IrrSets irr_sets;
  std::vector<const Node*> unfetched;
  for (const Node::Entry& set : entries_of(section)) {
    std::vector<Entry> entries;
    for (const Node* node : items_of(*set.value)) {
      context.attempt(*node, {}, [&] {
        if (node->kind != Node::Kind::mapping) {
          entries.push_back(format.from_text(text_of(*node)));
          return;
        }
        const SetFiles item = read_set_files(context, *node, format.kind);
        if (node->find("irr") != nullptr && is_missing(irr_sets.add(context, format.kind, set.key->text, item).file)) {
          unfetched.push_back(item.files[0]);
          return;
        }
        for (const Node* file : item.files) {
          context.attempt(*file, {}, [&] { read_set_file(context, *file, format, entries); });
        }
      });
    }
    define(set.key->text, std::move(entries));
  }
  // One warning, since a new exchange has a thousand of them.
  if (!unfetched.empty()) {
    const std::string others = unfetched.size() > 1 ? fmt::format(" and {} more", unfetched.size() - 1) : "";
    context.problems.warn(unfetched[0]->location,
                          fmt::format("not fetched yet, and empty until 'peregrine irr refresh': {}{}",
                                      net::printable(unfetched[0]->text), others));
  }
}

constexpr SetFormat<net::PrefixRange> prefix_set_format{SetKind::prefix_set, net::PrefixRange::parse, prefix_from_bgpq4,
                                                        "cidr"};
constexpr SetFormat<policy::NumberRange> as_set_format{SetKind::as_set, policy::NumberRange::parse_asns, asn_from_bgpq4,
                                                       "asn"};

std::string set_entry_text(const net::PrefixRange& range) {
  return range.longest == range.prefix.length()
             ? range.prefix.to_string()
             : fmt::format("{} ge {} le {}", range.prefix.to_string(), range.shortest, range.longest);
}

std::string set_entry_text(const policy::NumberRange& range) {
  return range.first == range.last ? std::to_string(range.first) : fmt::format("{}-{}", range.first, range.last);
}

template <typename Entry>
std::vector<std::string> set_entry_texts(std::string_view text, const SetFormat<Entry>& format) {
  Context context;
  std::vector<Entry> entries;
  read_set_text(context, text, "line", format, entries);
  if (context.problems.error_count() > 0) {
    throw net::InvalidValue(context.problems.errors().front());
  }
  std::ranges::sort(entries);
  entries.erase(std::ranges::unique(entries).begin(), entries.end());
  std::vector<std::string> texts(entries.size());
  std::ranges::transform(entries, texts.begin(), [](const Entry& entry) { return set_entry_text(entry); });
  return texts;
}

void find_irr_sets_in(Context& context, const Node& section, SetKind kind, IrrSets& found) {
  for (const Node::Entry& set : entries_of(section)) {
    for (const Node* node : items_of(*set.value)) {
      if (node->find("irr") != nullptr) {
        context.attempt(*node, {},
                        [&] { found.add(context, kind, set.key->text, read_set_files(context, *node, kind)); });
      }
    }
  }
}

}  // namespace

void read_prefix_sets(Context& context, const Node& node) {
  read_sets(context, node, prefix_set_format, [&](const std::string& name, std::vector<net::PrefixRange> entries) {
    context.definitions.sets->prefix_sets[name] = std::make_shared<const net::PrefixRanges>(std::move(entries));
  });
}

void read_as_sets(Context& context, const Node& node) {
  read_sets(context, node, as_set_format, [&](const std::string& name, std::vector<policy::NumberRange> entries) {
    context.definitions.sets->as_sets[name] = policy::NumberSet(std::move(entries));
  });
}

std::vector<IrrSet> find_irr_sets(Context& context, const Node& root) {
  IrrSets found;
  for (const SetKind kind : {SetKind::prefix_set, SetKind::as_set}) {
    const std::string key = fmt::format("{}s", name_of(kind));
    if (const Node* section = root.find(key)) {
      context.attempt(*section, key, [&] { find_irr_sets_in(context, *section, kind, found); });
    }
  }
  return found.all();
}

std::vector<std::string> set_entries(SetKind kind, std::string_view text) {
  return kind == SetKind::prefix_set ? set_entry_texts(text, prefix_set_format) : set_entry_texts(text, as_set_format);
}

Schema set_schema() {
  return schema::list(schema::either(schema::scalar(), schema_of(set_file_keys())));
}

}  // namespace peregrine::config
