#include "bird_names.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "response.hpp"

namespace peregrine::http {
namespace {

constexpr std::array<net::FamilySet, table_names.size()> table_families{
    listed_families, net::FamilySet{net::Family::ipv4_unicast}, net::FamilySet{net::Family::ipv6_unicast}};

std::string with_replaced(std::string_view text, std::string_view any_of, char replacement) {
  std::string result(text);
  std::ranges::replace_if(result, [&](char each) { return any_of.find(each) != std::string_view::npos; }, replacement);
  return result;
}

bool is_symbol(std::string_view text) {
  return !text.empty() &&
         net::lower_case(text).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") == std::string::npos;
}

// Such as 192_0_2_1, 2001_db8__1, or with an interface, whose name may have any character, fe80__1x65746830.
std::string symbol_for_key(const config::NeighborName& key) {
  const std::string address = with_replaced(key.address.to_string(), ".:", '_');
  return key.interface.empty() ? address : address + 'x' + net::hex(net::bytes_of(key.interface));
}

const session::Neighbor* find_by_key_symbol(session::Speaker& speaker, std::string_view symbol) {
  const std::string_view digits = symbol.substr(0, symbol.find('x'));
  const auto separators = std::ranges::count(digits, '_');
  const bool is_v6 = separators == 7 || digits.find("__") != std::string_view::npos;
  if ((!is_v6 && separators != 3) || digits.find_first_not_of("0123456789abcdef_") != std::string_view::npos) {
    return nullptr;
  }
  net::Address address;
  try {
    address = net::Address::parse(with_replaced(digits, "_", is_v6 ? ':' : '.'));
  } catch (const net::InvalidValue&) {
    return nullptr;
  }
  const auto& neighbors = speaker.neighbors();
  for (auto entry = neighbors.lower_bound({address, {}});
       entry != neighbors.end() && entry->first.vrf.empty() && entry->first.address == address; ++entry) {
    if (symbol_for_key(entry->first) == symbol) {
      return &entry->second;
    }
  }
  return nullptr;
}

const session::Neighbor* find_by_title(session::Speaker& speaker, std::string_view title) {
  try {
    const config::NeighborName key = speaker.key_for(title);
    return key.vrf.empty() ? speaker.find(key) : nullptr;
  } catch (const net::InvalidValue&) {
    return nullptr;
  }
}

}  // namespace

std::string protocol_name(session::Speaker& speaker, const session::Neighbor& neighbor) {
  const std::string symbol = with_replaced(neighbor.config().title(), "-", '_');
  const bool leads_back = is_symbol(symbol) && find_protocol(speaker, symbol) == &neighbor;
  return leads_back ? symbol : symbol_for_key(neighbor.config().key());
}

const session::Neighbor* find_protocol(session::Speaker& speaker, std::string_view name) {
  if (const session::Neighbor* neighbor = find_by_key_symbol(speaker, name)) {
    return neighbor;
  }
  const session::Neighbor* neighbor = find_by_title(speaker, name);
  return neighbor != nullptr ? neighbor : find_by_title(speaker, with_replaced(name, "_", '-'));
}

const session::Neighbor& require_protocol(session::Speaker& speaker, std::string_view name) {
  const session::Neighbor* neighbor = find_protocol(speaker, name);
  if (neighbor == nullptr) {
    throw NotFound(fmt::format("'{}' is not a neighbor", net::printable(name)));
  }
  return *neighbor;
}

std::string_view table_name(net::FamilySet families) {
  const auto* found = std::ranges::find(table_families, families & listed_families);
  return found != table_families.end() ? table_names[found - table_families.begin()] : table_names.front();
}

net::FamilySet require_table(std::string_view name) {
  const auto* found = std::ranges::find(table_names, name);
  if (found == table_names.end()) {
    throw NotFound(fmt::format("'{}' is not a table; {}", net::printable(name), net::suggest(name, table_names)));
  }
  return table_families[found - table_names.begin()];
}

}  // namespace peregrine::http
