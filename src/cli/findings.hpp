// The answers of `trace`, `rpki PREFIX` and `explain ADDRESS`, and a neighbor's last errors, as text.
#pragma once

#include <ostream>

#include "cells.hpp"

namespace peregrine::cli {

// What an event of a trace says, after its time. It may have further lines, which are indented, and is safe to print.
std::string trace_text(const json::object& event);

// Of a last NOTIFICATION or a last malformed UPDATE.
std::string last_error_text(const json::object& message);

void print_vrps(std::ostream& out, const json::object& answer);

// The lines that `explain` has only for an address.
std::string leak_origin_text(const json::object& from);
void print_leaks(std::ostream& out, const json::object& answer);
void print_forwarding(std::ostream& out, const json::object& answer);

// Such as "192.0.2.2 on eth0, 192.0.2.6 on eth1".
std::string gateways_cell(const json::object& owner);

}  // namespace peregrine::cli
