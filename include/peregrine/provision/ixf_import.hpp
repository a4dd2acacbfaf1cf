// Turns an IX-F member list into a route server's whole configuration. The same members and options give the same
// text, in whatever order the list has them. Of the list's own text, only a member's name gets into it, quoted.
#pragma once

#include <filesystem>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "peregrine/net/address.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::provision {

struct IxfOptions {
  std::optional<net::Asn> asn;
  std::optional<net::Address> router_id;
  std::string ixp;                 // its ID or short name
  std::vector<std::string> vlans;  // their IDs or names
  std::set<net::Asn> skipped_asns;
  std::set<net::Address> skipped_addresses;
  std::optional<uint32_t> max_prefix;  // where the list has none
  std::vector<std::string> filters{"reject-unsafe", "reject-transit-free"};
  std::string group;                    // the operator's own, in place of ours
  std::string communities = "euro-ix";  // empty to leave `route-server` to the operator
  std::string include = "local*.yaml";
  std::filesystem::path set_folder = "/var/lib/peregrine/irr";
  std::string as_given;  // these options as words, for the file's head
};

struct ImportedConfig {
  std::string text;
  net::Asn asn = 0;
  net::Address router_id;
  size_t members = 0;
  size_t sessions = 0;
};

// Any but AS_TRANS. Throws InvalidValue.
net::Asn parse_real_asn(std::string_view text);

// Adds a line to `notes` for whatever it cannot use, even if it then throws InvalidValue.
ImportedConfig import_ixf(const std::filesystem::path& list, const IxfOptions& options,
                          std::vector<std::string>& notes);

// False if the file has that text already. Throws, with nothing changed, if the file is not as an import left it, or
// if the configuration would be invalid with the files that it includes.
bool write_imported(const std::filesystem::path& file, const std::string& text);

}  // namespace peregrine::provision
