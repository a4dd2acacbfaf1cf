// The control communities of one route, and the receivers that they address.
#pragma once

#include <bitset>
#include <string_view>
#include <vector>

#include "peregrine/advertise/receivers.hpp"
#include "peregrine/policy/control_table.hpp"
#include "peregrine/wire/attribute_editor.hpp"

namespace peregrine::advertise {

class ControlCommunities {
 public:
  // `attributes` are canonical. Both must last for as long as this is used.
  void read(net::Bytes attributes, const policy::ControlTable& table, net::Family family);
  void clear();

  ReceiverSet addressed_by(policy::ControlAction action, const Receivers& receivers, ReceiverSets& sets);

  // Takes out the communities that were read.
  void remove_from(wire::AttributeEditor& editor) const;

  bool empty() const { return requests_.empty(); }

 private:
  struct Request {
    const policy::ControlTable::Row* row;
    policy::CommunityPatterns::Fields fields;
  };

  std::vector<Request> requests_;
  std::bitset<policy::control_action_names.size()> actions_;  // that they have
  std::vector<std::string_view> communities_;                 // that made them, sorted
  std::vector<Receiver> found_;
};

}  // namespace peregrine::advertise
