#include "peregrine/config/rpki_file.hpp"

#include <algorithm>
#include <ctime>
#include <set>

#include <fmt/format.h>

#include "json_records.hpp"
#include "peregrine/net/digest.hpp"
#include "peregrine/transport/files.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

using std::chrono::sys_seconds;

constexpr size_t most_mistakes_quoted = 3;

sys_seconds wall_seconds() {
  return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

sys_seconds parse_unix_time(std::string_view text) {
  return sys_seconds(std::chrono::seconds(net::parse_number(text, 0, INT64_MAX)));
}

// rpki-client's `buildtime` and Routinator's `generatedTime` are in RFC 3339's form, and `generated` is in Unix
// seconds. StayRTR reads the first and the last (MetaData in its prefixfile/prefixfile.go).
std::optional<sys_seconds> time_generated(const JsonRecord& metadata) {
  for (const std::string_view key : {"buildtime", "generatedTime", "generated"}) {
    std::string text(metadata.find(key).value_or(""));
    if (const size_t point = text.find('.'); point != std::string::npos) {  // a fraction of a second
      text.erase(point, text.find_first_not_of("0123456789", point + 1) - point);
    }
    for (const char* format : {"%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S%z", "%s"}) {
      std::tm fields{};
      if (const char* end = strptime(text.c_str(), format, &fields); end != nullptr && *end == '\0') {
        const auto offset = fields.tm_gmtoff;  // which timegm() ignores and clears
        return sys_seconds(std::chrono::seconds(timegm(&fields) - offset));
      }
    }
  }
  return std::nullopt;
}

// AS 0 says that nobody may originate a prefix, or that a customer has no providers.
net::Asn parse_asn_or_zero(std::string_view text) {
  return text == "0" || text == "AS0" ? 0 : net::parse_asn(text);
}

// Gathers the entries of one file.
class ExportReader {
 public:
  explicit ExportReader(RpkiFile& file) : file_(file) {}

  void take(std::string_view section, const JsonRecord& record) {
    try {
      if (section == "roas") {
        take_vrp(record);
      } else if (section == "aspas") {
        take_aspa(record);
      }
    } catch (const net::InvalidValue& error) {
      if (++file_.skipped <= most_mistakes_quoted) {
        file_.mistakes.push_back(fmt::format("line {}: {}", record.line, error.what()));
      }
    }
  }

  // rpki-client of early 2023 has a list of ASPAs for each family (its output-json.c), as has StayRTR 0.5.1. The
  // verification knows no families any more, so they are joined.
  void take_nested(std::string_view section, const JsonRecord& record) {
    if (section == "provider_authorizations") {
      take("aspas", record);
    } else if (section == "metadata" && !file_.generated) {
      file_.generated = time_generated(record);
    }
  }

  void finish() {
    for (const net::Asn customer : incomplete_customers_) {
      aspas_.erase(customer);
    }
    if (file_.skipped > 0 && vrps_.empty() && aspas_.empty() && file_.expired == 0) {
      throw net::InvalidValue("none of its entries can be used; " + file_.mistakes.front());
    }
    file_.data = std::make_shared<policy::Rpki>(std::move(vrps_), std::move(aspas_));
  }

 private:
  bool has_expired(const JsonRecord& record) {
    const auto text = record.find("expires");
    const sys_seconds expiry = text ? parse_unix_time(*text) : sys_seconds::max();
    file_.expired += expiry <= now_ ? 1 : 0;
    file_.next_expiry = expiry <= now_ ? file_.next_expiry : std::min(file_.next_expiry, expiry);
    return expiry <= now_;
  }

  void take_vrp(const JsonRecord& record) {
    if (has_expired(record)) {
      return;
    }
    const auto prefix = net::Prefix::parse(record.at("prefix"));
    const auto max_length = record.find("maxLength");
    vrps_.push_back(policy::make_vrp(prefix, max_length ? net::parse_number(*max_length, 0, 128) : prefix.length(),
                                     parse_asn_or_zero(record.at("asn"))));
  }

  // With only some of its providers, a customer's good paths would be invalid. Without an ASPA they are unknown.
  void take_aspa(const JsonRecord& record) {
    const net::Asn customer = net::parse_asn(record.at(record.find("customer") ? "customer" : "customer_asid"));
    try {
      if (has_expired(record)) {
        return;
      }
      const auto providers = record.all("providers");
      if (providers.empty()) {
        throw net::InvalidValue(fmt::format("the ASPA of AS {} lists no \"providers\"", customer));
      }
      std::ranges::transform(providers, std::back_inserter(aspas_[customer]), parse_asn_or_zero);
    } catch (const net::InvalidValue&) {
      incomplete_customers_.insert(customer);
      throw;
    }
  }

  RpkiFile& file_;
  sys_seconds now_ = wall_seconds();
  std::vector<net::PrefixRange> vrps_;
  policy::Aspas aspas_;
  std::set<net::Asn> incomplete_customers_;
};

std::string describe_age(std::chrono::seconds age) {
  using namespace std::chrono_literals;
  if (age >= 48h) {
    return fmt::format("{} days", age / 24h);
  }
  return age >= 2h ? fmt::format("{} hours", age / 1h) : fmt::format("{} seconds", age / 1s);
}

}  // namespace

std::chrono::seconds RpkiFile::age() const {
  const sys_seconds now = wall_seconds();
  const auto written = std::chrono::floor<std::chrono::seconds>(std::chrono::file_clock::to_sys(modified));
  // A time in the future would keep a file young for ever.
  return now - std::min(now, generated && *generated <= now ? *generated : written);
}

std::shared_ptr<const policy::Rpki> RpkiFile::data_within(std::optional<net::Duration> max_age) const {
  return max_age && age() > *max_age ? nullptr : data;
}

std::string RpkiFile::age_warning(std::optional<net::Duration> max_age) const {
  if (data && !data_within(max_age)) {
    return fmt::format("it is {} old, which is over 'max-age', so it is not used", describe_age(age()));
  }
  if (data && age() > old_rpki_file_age) {
    return fmt::format("it is {} old, and still in use; check that the validator runs{}", describe_age(age()),
                       max_age ? "" : ", and set 'rpki.max-age' to bound its age");
  }
  return {};
}

std::string RpkiFile::skipped_warning() const {
  return skipped == 0 ? ""
                      : fmt::format("skipped {} bad {}: {}{}", skipped, skipped == 1 ? "entry" : "entries",
                                    fmt::join(mistakes, "; "), skipped > mistakes.size() ? "; and more" : "");
}

RpkiFile load_rpki_file(const std::filesystem::path& path, const RpkiFile& known) {
  const auto modified = transport::modification_time(path);
  const std::string saved = read_file(path);
  const uint64_t digest = net::digest(saved);
  const bool is_known = known.data && known.digest == digest && wall_seconds() < known.next_expiry;
  RpkiFile file = is_known ? known : RpkiFile{.digest = digest};
  file.modified = modified;
  if (is_known) {
    return file;
  }

  ExportReader reader(file);
  const auto sections = read_json_records(normalize_text(saved), std::bind_front(&ExportReader::take, &reader),
                                          std::bind_front(&ExportReader::take_nested, &reader));
  if (std::ranges::find(sections, "roas") == sections.end() && std::ranges::find(sections, "aspas") == sections.end()) {
    throw net::InvalidValue("it has no \"roas\" array, so it is not a validator's JSON export");
  }
  reader.finish();
  return file;
}

}  // namespace peregrine::config
