// Runs export again for one neighbor and one route, to show what it was sent or why it was not.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/advertise/advertiser.hpp"

namespace peregrine::advertise {

struct Attempt {
  std::optional<rib::Path> path;  // absent for the default route that we make up
  Withheld withheld = Withheld::no;
  std::string term;                 // of the export policy, if that has rejected it
  net::Buffer attributes;           // as they are sent
  std::string_view refusal_reason;  // if it is inexpressible
  net::LabelStack labels;           // as they are sent
};

class Replay {
 public:
  explicit Replay(const rib::Rib& rib) : rib_(rib) {}

  // The paths that are offered under one ID, up to the first that is not withheld.
  std::vector<Attempt> run(const Membership& member, rib::PrefixId id);

  // Only the fact that a route was sent is kept, so there is nothing while a change to it waits to be sent.
  std::optional<Attempt> last_sent(const Membership& member, rib::PrefixId id);

  static bool is_pending(const Membership& member, rib::PrefixId id);

 private:
  Attempt attempt(const Receivers& receivers, const rib::Table& table, rib::PrefixId id,
                  const rib::OfferedPath* offered);

  const rib::Rib& rib_;
  std::optional<Receivers> receivers_;
  ReceiverSets sets_;
  Offers offers_;
  Exporter exporter_;
};

}  // namespace peregrine::advertise
