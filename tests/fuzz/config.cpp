#include "peregrine/config/config.hpp"

#include <sys/mman.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "target.hpp"

namespace peregrine::test {

namespace {

constexpr std::string_view router = "router: {asn: 64496, id: 192.0.2.1}\n";

// With a key that names a file, it would read whatever the host has.
bool may_read_files(std::string_view text) {
  std::string letters(text);
  std::erase(letters, '\0');  // of UTF-16 and UTF-32
  return letters.find("file") != std::string::npos || letters.find("include") != std::string::npos ||
         letters.find('\\') != std::string::npos;
}

void run_config(net::Bytes input) {
  if (!may_read_files(net::text_of(input))) {
    allowing_refusal<config::Invalid>([&] { config::parse(net::text_of(input), "/nonexistent/p.yaml"); });
  }
}

// Each section of each example, without its comments and its files.
std::vector<net::Buffer> config_seeds() {
  std::vector<std::string> texts;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(PEREGRINE_EXAMPLES)) {
    std::ifstream example(entry.path().extension() == ".yaml" ? entry.path() : "");
    std::string whole;
    for (std::string line; std::getline(example, line);) {
      line = line.substr(0, line.find('#'));
      if (net::trim(line).empty() || may_read_files(line)) {
        continue;
      }
      if (whole.empty() || line.front() != ' ') {
        texts.emplace_back(line.starts_with("router") ? "" : router);
      }
      texts.back() += line + '\n';
      whole += line + '\n';
    }
    texts.push_back(whole);
  }
  return seeds_of(texts);
}

// Its name, which holds until the next call.
std::string file_with(std::string_view text) {
  static const std::string name = "/proc/self/fd/" + std::to_string(memfd_create("input", 0));
  require(static_cast<bool>(std::ofstream(name, std::ios::binary) << text), "a file in memory can be written");
  return name;
}

// The first byte says what the configuration takes the rest for.
void run_files(net::Bytes input) {
  const std::string_view kind = net::text_of(input).substr(0, 1);
  const std::string_view text = net::text_of(input).substr(kind.size());
  const std::string file = file_with(text);
  const auto parse = [](const std::string& section) {
    allowing_refusal<config::Invalid>([&] { config::parse(std::string(router) + section, "/nonexistent/p.yaml"); });
  };
  if (kind == "p") {
    parse("prefix-sets: {ours: {file: " + file + "}}");
  } else if (kind == "a") {
    parse("as-sets: {ours: {file: " + file + "}}");
  } else if (kind == "i" && !may_read_files(text)) {
    parse("prefix-sets: {ours: 192.0.2.0/24}\nneighbors: [{address: 192.0.2.2, asn: 1}]\ninclude: " + file);
  } else if (kind == "r") {
    allowing_refusal([&] { config::load_rpki_file(file).age(); });
  } else if (kind == "s") {
    allowing_refusal([&] { config::load_slurm_files({file}); });
  }
}

std::vector<net::Buffer> files_seeds() {
  using namespace std::string_literals;
  return seeds_of({
      "p192.0.2.0/24 # ours\r\n2001:db8::/32 ge 33 le 48\n198.51.100.0/24 le 25\n",
      R"(p{"N": [{"prefix": "192.0.2.0\/24", "exact": false, "greater-equal": 25, "less-equal": 26}]})",
      "a\xef\xbb\xbf# ours\nAS64496\n64500-1.10\n",
      "a\xff\xfe#\0\n\0"s,
      R"(a{"N": [64496, 65540]})",
      "p; ours\n192.0.2.0/24 ; SBL1\n{\"cidr\": \"2001:db8::/32\"}\n{\"type\": \"metadata\"}\n",
      R"(r{"metadata": {"buildtime": "2026-01-01T00:00:00.5Z", "generated": 9}, "roas": [],
           "provider_authorizations": {"ipv4": [{"customer_asid": 1, "providers": [2]}]}})",
      R"(s{"slurmVersion": 1, "validationOutputFilters": {"prefixFilters": [{"prefix": "192.0.2.0/24", "asn": 1}],
           "bgpsecFilters": [{"SKI": "abcd", "comment": "\""}]}, "locallyAddedAssertions": {"bgpsecAssertions": [],
           "prefixAssertions": [{"prefix": "2001:db8::/32", "asn": 1, "maxPrefixLength": 48}]}})",
      "iprefix-sets: {theirs: [198.51.100.0/24]}\nneighbors: [{address: 192.0.2.3, asn: 2}]\n",
      R"(r{"metadata": {"n": 1.5}, "roas": [{"asn": "AS1", "prefix": "192.0.2.0/24", "maxLength": 25, "expires": 9}]})",
      R"(r{"roas": [{"asn": 0, "prefix": "::/8"}], "aspas": [{"customer_asid": 64496, "providers": [0, 64497]}]})",
  });
}

}  // namespace

Target config_target() {
  return {"config", run_config, config_seeds};
}

Target files_target() {
  return {"files", run_files, files_seeds};
}

}  // namespace peregrine::test
