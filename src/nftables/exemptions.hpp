// The packets that no rule is applied to: which they are, and the chains that accept them.
#pragma once

#include "batch.hpp"
#include "peregrine/config/config.hpp"

namespace peregrine::nftables {

inline constexpr std::string_view exempt_chain = "exempt";

// All but the interfaces. Every neighbor and range counts, up or not, so that a session can also come up under a rule.
Exemptions session_exemptions(const config::Config& config);

void write_exemptions(Batch& batch, const Exemptions& exemptions, bool is_table_new);

}  // namespace peregrine::nftables
