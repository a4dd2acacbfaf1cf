// The communities by which a client of the route server says which others get its route, and how.
#pragma once

#include <algorithm>
#include <optional>
#include <string_view>
#include <vector>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/wire/attribute_editor.hpp"

namespace peregrine::advertise {

class ControlCommunities {
 public:
  static constexpr size_t most_prepends = 3;

  // `attributes` are canonical, may be empty, and must last for as long as this is used.
  void read(net::Bytes attributes, net::Asn server_asn);

  // How often to prepend towards an AS; nothing if the route is hidden from it.
  std::optional<size_t> prepends_for(net::Asn asn) const;

  // The ASes that may fare differently from the rest, for which zero stands.
  template <typename Visit>
  void for_each_named(Visit visit) const {
    for (const Request& request : requests_) {
      visit(request.asn);
    }
  }

  // Takes out the communities that were read.
  void remove_from(wire::AttributeEditor& editor) const;

  bool empty() const { return requests_.empty(); }

 private:
  // As in the second number of the large communities.
  enum Function : uint8_t { hide = 0, show = 1, prepend_once = 101 };

  struct Request {
    uint32_t function;
    net::Asn asn;

    auto operator<=>(const Request&) const = default;
  };

  std::optional<Request> request_in(net::Bytes community) const;
  bool has(const Request& request) const { return std::ranges::binary_search(requests_, request); }

  net::Asn server_asn_ = 0;
  std::vector<std::string_view> communities_;  // those that made the requests, sorted
  std::vector<Request> requests_;              // sorted, each once
};

}  // namespace peregrine::advertise
