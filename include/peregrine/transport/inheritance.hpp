// Descriptors that only one process can have, such as a listening socket or a lock. They pass from process to process
// in an upgrade, and the new one finds them by name when it would open them. Any thread may call these.
#pragma once

#include <functional>
#include <string>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::transport {

// For as long as it is open, it is handed over in turn. The name is part of the snapshot's format.
Descriptor inherit_or_open(const std::string& name, const std::function<Descriptor()>& open);

// Whether inherit_or_open() would not have to open it.
bool is_inherited(const std::string& name);

void hand_over_descriptors(net::SnapshotWriter& out);
void take_over_descriptors(net::SnapshotReader& in);

// Those that nobody has asked for.
void close_inherited_descriptors();

}  // namespace peregrine::transport
