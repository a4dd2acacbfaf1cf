#include "peregrine/config/slurm_files.hpp"

#include <algorithm>
#include <functional>
#include <utility>

#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "json_document.hpp"
#include "peregrine/transport/files.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

// A JSON object that may have only the members that are named. Everything here throws InvalidValue.
class SlurmObject {
 public:
  using Names = std::initializer_list<std::string_view>;

  SlurmObject(const boost::json::value& value, Names names) : object_(value.if_object()) {
    if (object_ == nullptr) {
      throw net::InvalidValue(serialize(value).substr(0, 40), "an object");
    }
    for (const auto& member : *object_) {
      if (const std::string_view name = member.key(); std::ranges::count(names, name) == 0) {
        throw net::InvalidValue(fmt::format("RFC 8416 allows no \"{}\" here; {}", net::printable(name),
                                            net::suggest(name, {names.begin(), names.size()})));
      }
    }
    if (has("comment")) {
      text("comment");
    }
  }

  bool has(std::string_view name) const { return object_->contains(name); }

  const boost::json::value& at(std::string_view name) const {
    if (!has(name)) {
      throw net::InvalidValue(fmt::format("\"{}\" is missing", name));
    }
    return object_->at(name);
  }

  std::string_view text(std::string_view name) const {
    expect(at(name).is_string(), name, "a string");
    return at(name).get_string();
  }

  uint32_t number(std::string_view name) const {
    const int64_t* value = at(name).if_int64();
    expect(value != nullptr && std::in_range<uint32_t>(*value), name, "a number from 0 to 4294967295, without quotes");
    return static_cast<uint32_t>(at(name).get_int64());
  }

  void check_base64(std::string_view name) const {
    constexpr std::string_view alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    const std::string_view value = text(name);
    expect(!value.empty() && value.size() % 4 != 1 && value.find_first_not_of(alphabet) == std::string_view::npos, name,
           "Base64 for URLs, without a trailing '='");
  }

  void require_either(std::string_view first, std::string_view second) const {
    if (!has(first) && !has(second)) {
      throw net::InvalidValue(fmt::format(R"(it needs "{}" or "{}", or both)", first, second));
    }
  }

  void for_each(std::string_view name, Names names, const std::function<void(const SlurmObject&)>& take) const {
    expect(at(name).is_array(), name, "an array");
    size_t position = 0;
    for (const boost::json::value& entry : at(name).get_array()) {
      ++position;
      try {
        take(SlurmObject(entry, names));
      } catch (const net::InvalidValue& error) {
        throw net::InvalidValue(fmt::format("{}, entry {}: {}", name, position, error.what()));
      }
    }
  }

 private:
  static void expect(bool holds, std::string_view name, std::string_view what) {
    if (!holds) {
      throw net::InvalidValue(fmt::format("\"{}\" must be {}", name, what));
    }
  }

  const boost::json::object* object_;
};

// Of all the files so far.
struct SlurmContents {
  std::vector<policy::Slurm::Filter> filters;
  std::vector<net::PrefixRange> assertions;

  // Each with the position of its file.
  std::vector<std::pair<net::Prefix, size_t>> prefixes;
  std::vector<std::pair<net::Asn, size_t>> bgpsec_asns;
};

// RFC 8416 3.3. Only BGPsec has a use for router keys, so what concerns them is just checked.
void read_slurm_filters(const SlurmObject& filters, size_t file, SlurmContents& into) {
  filters.for_each("prefixFilters", {"prefix", "asn", "comment"}, [&](const SlurmObject& entry) {
    entry.require_either("prefix", "asn");
    policy::Slurm::Filter& filter = into.filters.emplace_back();
    if (entry.has("prefix")) {
      into.prefixes.emplace_back(filter.prefix.emplace(net::Prefix::parse(entry.text("prefix"))), file);
    }
    if (entry.has("asn")) {
      filter.asn = entry.number("asn");
    }
  });
  filters.for_each("bgpsecFilters", {"asn", "SKI", "comment"}, [&](const SlurmObject& entry) {
    entry.require_either("asn", "SKI");
    if (entry.has("asn")) {
      into.bgpsec_asns.emplace_back(entry.number("asn"), file);
    }
    if (entry.has("SKI")) {
      entry.check_base64("SKI");
    }
  });
}

// RFC 8416 3.4.
void read_slurm_assertions(const SlurmObject& assertions, size_t file, SlurmContents& into) {
  assertions.for_each(
      "prefixAssertions", {"prefix", "asn", "maxPrefixLength", "comment"}, [&](const SlurmObject& entry) {
        const auto prefix = net::Prefix::parse(entry.text("prefix"));
        const uint32_t max_length = entry.has("maxPrefixLength") ? entry.number("maxPrefixLength") : prefix.length();
        into.assertions.push_back(policy::make_vrp(prefix, max_length, entry.number("asn")));
        into.prefixes.emplace_back(prefix, file);
      });
  assertions.for_each("bgpsecAssertions", {"asn", "SKI", "routerPublicKey", "comment"}, [&](const SlurmObject& entry) {
    into.bgpsec_asns.emplace_back(entry.number("asn"), file);
    entry.check_base64("SKI");
    entry.check_base64("routerPublicKey");
  });
}

// RFC 8416 3.2.
void read_slurm(std::string_view text, size_t file, SlurmContents& into) {
  const boost::json::value document = parse_json(text);
  const SlurmObject whole(document, {"slurmVersion", "validationOutputFilters", "locallyAddedAssertions"});
  if (whole.number("slurmVersion") != 1) {
    throw net::InvalidValue("\"slurmVersion\" must be 1; later versions, with exceptions for ASPAs, are not read");
  }
  read_slurm_filters({whole.at("validationOutputFilters"), {"prefixFilters", "bgpsecFilters"}}, file, into);
  read_slurm_assertions({whole.at("locallyAddedAssertions"), {"prefixAssertions", "bgpsecAssertions"}}, file, into);
}

// RFC 8416 4.2.
void refuse_slurm_overlaps(SlurmContents& contents, const std::vector<std::filesystem::path>& paths) {
  const auto overlap = [&](size_t first, size_t second, const std::string& what) {
    return net::InvalidValue(fmt::format("{} and {} overlap in {}, which RFC 8416 4.2 forbids",
                                         net::printable(paths[first].string()), net::printable(paths[second].string()),
                                         what));
  };
  std::ranges::sort(contents.prefixes);
  const std::pair<net::Prefix, size_t>* widest = nullptr;
  for (const auto& each : contents.prefixes) {
    if (widest == nullptr || !widest->first.contains(each.first)) {
      widest = &each;
    } else if (widest->second != each.second) {
      throw overlap(widest->second, each.second, each.first.to_string());
    }
  }
  std::ranges::sort(contents.bgpsec_asns);
  const auto shared = std::ranges::adjacent_find(contents.bgpsec_asns, [](const auto& left, const auto& right) {
    return left.first == right.first && left.second != right.second;
  });
  if (shared != contents.bgpsec_asns.end()) {
    throw overlap(shared->second, std::next(shared)->second, fmt::format("the router keys of AS {}", shared->first));
  }
}

std::vector<std::filesystem::file_time_type> write_times(const std::vector<std::filesystem::path>& paths) {
  std::vector<std::filesystem::file_time_type> times(paths.size());
  std::ranges::transform(paths, times.begin(), transport::modification_time);
  return times;
}

}  // namespace

bool SlurmFiles::have_changed() const {
  return write_times(paths) != modified;
}

SlurmFiles load_slurm_files(const std::vector<std::filesystem::path>& paths) {
  SlurmFiles files{paths, write_times(paths)};
  SlurmContents contents;
  for (size_t file = 0; file < paths.size(); ++file) {
    try {
      read_slurm(normalize_text(read_file(paths[file])), file, contents);
    } catch (const net::InvalidValue& error) {
      throw in_file(paths[file], error);
    }
  }
  refuse_slurm_overlaps(contents, paths);
  if (!paths.empty()) {
    files.exceptions = std::make_shared<const policy::Slurm>(contents.filters, std::move(contents.assertions));
  }
  return files;
}

}  // namespace peregrine::config
