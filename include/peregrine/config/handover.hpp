// The running configuration into a snapshot and out of it, whatever has become of its files. The text of its YAML is
// read again by the new release. Its sets and secrets pass as values, and its RPKI and SLURM files are read afresh.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/net/snapshot.hpp"

namespace peregrine::config {

// Any thread may call it.
void hand_over(net::SnapshotWriter& out, const Source& source);

// Throws Invalid.
Config take_over(net::SnapshotReader& in, const RpkiFile& known);

// Whether their YAML files were the same.
bool has_same_text(const Config& first, const Config& second);

}  // namespace peregrine::config
