// The answers that are more than a table.
#pragma once

#include <ostream>

#include "cells.hpp"

namespace peregrine::cli {

void print_explanation(std::ostream& out, const json::object& answer);
void print_plan(std::ostream& out, const json::object& answer);
void print_event(std::ostream& out, const json::object& event);

// With any member ASes in parentheses.
// The prefix with any RD, or the rule with its actions.
std::string key_cell(const json::object& route);
// Such as "label 100/200". Empty if the stack is.
std::string labels_text(const json::value* labels);
std::string path_cell(const json::object& route);

// The neighbor, or else the kind of source.
std::string sender_cell(const json::object& route);

}  // namespace peregrine::cli
