#include "peregrine/policy/shared_policy.hpp"

#include <algorithm>
#include <cassert>
#include <ranges>

#include <boost/unordered/unordered_flat_map.hpp>

namespace peregrine::policy {
namespace {

using wire::AttributeCode;

constexpr std::array patchable_codes{AttributeCode::med, AttributeCode::local_pref, AttributeCode::communities,
                                     AttributeCode::large_communities};

// A step may grow by a few milliseconds before it is cut.
constexpr size_t splits_of_a_weight = 2;
constexpr size_t tests_of_a_weight = 64;

// Puts the receivers with one key together, in groups that `begin_group` makes.
template <typename Group, typename KeyOf, typename BeginGroup>
std::vector<Group> group_receivers(size_t count, KeyOf key_of, BeginGroup begin_group) {
  std::vector<Group> groups;
  boost::unordered_flat_map<decltype(key_of(0)), size_t> positions;
  for (Receiver receiver = 0; receiver < count; ++receiver) {
    const auto [entry, is_new] = positions.try_emplace(key_of(receiver), groups.size());
    if (is_new) {
      groups.push_back(begin_group(receiver));
    }
    groups[entry->second].receivers.push_back(receiver);
  }
  return groups;
}

void index_tests(SharedPolicy::Parameter& parameter) {
  for (size_t variant = 0; variant < parameter.variants.size(); ++variant) {
    const auto* patterns = std::get_if<CommunityPatterns>(&parameter.variants[variant].argument->condition.operand);
    const auto values = patterns != nullptr ? patterns->exact_values() : std::nullopt;
    if (!values || (variant > 0 && parameter.indexed_kind != &patterns->kind())) {
      parameter.indexed_kind = nullptr;
      parameter.index.clear();
      return;
    }
    parameter.indexed_kind = &patterns->kind();
    for (const CommunityPatterns::Fields& value : *values) {
      parameter.index.emplace_back(value, variant);
    }
  }
  std::ranges::sort(parameter.index);
}

const Change::Value* patchable_value_of(const Argument& argument) {
  return argument.changes.size() == 1 ? argument.changes.front().patchable_value() : nullptr;
}

void index_additions(SharedPolicy::Parameter& parameter, const wire::CommunityKind& kind) {
  parameter.indexed_kind = &kind;
  for (size_t variant = 0; variant < parameter.variants.size(); ++variant) {
    for (net::Reader reader(patchable_value_of(*parameter.variants[variant].argument)->bytes); !reader.empty();) {
      parameter.index.emplace_back(CommunityPatterns::fields_of(kind, reader.take(kind.size)), variant);
    }
  }
  std::ranges::sort(parameter.index);
}

}  // namespace

void SharedPolicy::Parameter::look_up(net::Bytes communities, std::vector<const Variant*>& into) const {
  for (net::Reader reader(communities); !reader.empty() && !index.empty();) {
    const auto value = CommunityPatterns::fields_of(*indexed_kind, reader.take(indexed_kind->size));
    if (value[0] < index.front().first[0] || value[0] > index.back().first[0]) {
      continue;  // most are of other ASes
    }
    for (const auto& entry : std::ranges::equal_range(index, value, {}, &decltype(index)::value_type::first)) {
      into.push_back(&variants[entry.second]);
    }
  }
}

SharedPolicy::SharedPolicy(std::vector<Policy> policies)
    : policies_(std::move(policies)), parameters_(of(0).arguments().size()) {
  assert(std::ranges::all_of(policies_, [&](const Policy& each) { return each.shape() == of(0).shape(); }));
  for (size_t index = 0; index < parameters_.size(); ++index) {
    parameters_[index].variants = group_receivers<Variant>(
        policies_.size(), [&](Receiver receiver) { return of(receiver).arguments()[index]->digest(); },
        [&](Receiver receiver) { return Variant{of(receiver).arguments()[index].get()}; });
    if (parameters_[index].variants.size() > 1) {
      index_tests(parameters_[index]);
    }
  }
  for (size_t link = 0; link < of(0).links().size(); ++link) {
    const auto definition_of = [&](Receiver receiver) { return of(receiver).links()[link].definition.get(); };
    hit_counters_.push_back(group_receivers<HitCounters>(
        policies_.size(), definition_of, [&](Receiver each) { return HitCounters{definition_of(each)}; }));
  }
  if (std::ranges::any_of(parameters_, [](const Parameter& each) { return each.variants.size() > 1; })) {
    find_patches();
  }
  weight_ = find_weight();
}

// A value can be patched in if nothing after it reads or edits its attribute, so this goes from the end.
void SharedPolicy::find_patches() {
  wire::AttributeCodeSet used;
  for (size_t link = of(0).links().size(); link-- > 0;) {
    if (!of(0).links()[link].caller) {
      used = find_patches(of(0).links()[link], used);
    }
  }
}

// Returns the attributes that may be used from the link's first term on.
wire::AttributeCodeSet SharedPolicy::find_patches(const Policy::Link& link, const wire::AttributeCodeSet& used_after) {
  wire::AttributeCodeSet used_by_later_terms = used_after;
  for (const Term& term : std::views::reverse(link.definition->terms())) {
    const bool decides = term.action && term.action != Action::return_to_caller;
    wire::AttributeCodeSet used = decides ? wire::AttributeCodeSet() : used_by_later_terms;
    if (term.call) {
      used |= find_patches(of(0).links()[link.callees[term.call->number]], used);
    }
    for (const Change& change : std::views::reverse(term.changes)) {
      if (change.kind == Change::Kind::parameter) {
        add_patch(link.first_parameter + change.parameter(), used);
      }
      note_use(change, link.first_parameter, used);
    }
    if (const std::optional<Condition>& condition = term.condition) {
      note_use(*condition, link.first_parameter, used);
    }
    used_by_later_terms |= used;
  }
  return used_by_later_terms;
}

void SharedPolicy::add_patch(size_t index, const wire::AttributeCodeSet& used_later) {
  Parameter& parameter = parameters_[index];
  const Change::Value* first = patchable_value_of(*parameter.variants.front().argument);
  const auto fits = [first](const Variant& variant) {
    const Change::Value* value = patchable_value_of(*variant.argument);
    return value != nullptr && value->code == first->code && value->bytes.size() == first->bytes.size();
  };
  if (parameter.variants.size() == 1 || first == nullptr || used_later.test(static_cast<size_t>(first->code)) ||
      patches_.size() == most_patches || !std::ranges::all_of(parameter.variants, fits)) {
    return;
  }
  parameter.patch = patches_.size();
  patches_.push_back({index, first->code, first->bytes.size(), first->item_size});
  for (const wire::CommunityKind* kind : {&wire::standard_communities, &wire::large_communities}) {
    if (kind->code == first->code) {
      index_additions(parameter, *kind);
    }
  }
}

void SharedPolicy::note_use(const Condition& condition, size_t first_parameter, wire::AttributeCodeSet& used) const {
  if (condition.kind == Condition::Kind::parameter) {
    for (const Variant& variant : parameters_[first_parameter + condition.parameter()].variants) {
      note_use(variant.argument->condition, 0, used);
    }
  } else if (const wire::CommunityKind* kind = condition.community_kind()) {
    used.set(static_cast<size_t>(kind->code));
  } else if (condition.kind == Condition::Kind::med) {
    used.set(static_cast<size_t>(AttributeCode::med));
  } else if (condition.kind == Condition::Kind::local_pref) {
    used.set(static_cast<size_t>(AttributeCode::local_pref));
  }
  for (const Condition& part : condition.parts) {
    note_use(part, first_parameter, used);
  }
}

void SharedPolicy::note_use(const Change& change, size_t first_parameter, wire::AttributeCodeSet& used) const {
  if (change.kind == Change::Kind::parameter) {
    for (const Variant& variant : parameters_[first_parameter + change.parameter()].variants) {
      for (const Change& each : variant.argument->changes) {
        note_use(each, 0, used);
      }
    }
  }
  for (const AttributeCode code : patchable_codes) {
    if (change.edits(code)) {
      used.set(static_cast<size_t>(code));
    }
  }
}

// Changes that are not patches split the receivers, and all that follows is then done for each part.
size_t SharedPolicy::find_weight() const {
  size_t tests = 0;
  size_t splits = 1;
  for (const Parameter& parameter : parameters_) {
    if (parameter.variants.size() == 1 || parameter.patch || parameter.indexed_kind != nullptr) {
      continue;
    }
    if (std::ranges::any_of(parameter.variants, [](const Variant& each) { return !each.argument->changes.empty(); })) {
      splits = std::min(splits * parameter.variants.size(), policies_.size());
    } else {
      tests += parameter.variants.size() * parameter.variants.front().argument->condition.cost;
    }
  }
  return (of(0).weight() * std::max<size_t>(splits / splits_of_a_weight, 1)) + (tests / tests_of_a_weight);
}

net::Bytes SharedPolicy::value_of(const Patch& patch, Receiver receiver) const {
  return patchable_value_of(*of(receiver).arguments()[patch.parameter])->bytes;
}

void SharedPolicy::count_hits(size_t term, size_t routes, ReceiverSet receivers, const ReceiverSets& sets) const {
  const size_t link = of(0).link_of(term);
  for (const HitCounters& counters : hit_counters_[link]) {
    if (hit_counters_[link].size() == 1 ||
        std::ranges::any_of(counters.receivers, [&](Receiver each) { return sets.contains(receivers, each); })) {
      counters.definition->terms()[term - of(0).links()[link].first_term].hits += routes;
    }
  }
}

}  // namespace peregrine::policy
