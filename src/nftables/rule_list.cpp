#include "peregrine/nftables/rule_list.hpp"

#include <utility>

namespace peregrine::nftables {

void RuleList::set_limit(size_t limit) {
  limit_ = limit;
  move_boundary();
}

ListedRule& RuleList::insert(net::Bytes key, rib::PrefixId id) {
  return rules_.try_emplace(net::copy_of(key), ListedRule{id}).first->second;
}

void RuleList::set_counts(net::Bytes key, bool counts) {
  Rules::value_type* entry = &*rules_.find(key);
  bool& is_within_limit = entry->second.is_within_limit;
  if (const auto found = counted_.find(entry); counts && found == counted_.end()) {
    counted_.insert(entry);
    is_within_limit = beyond_ == counted_.end() || counted_.key_comp()(entry, *beyond_);
    within_ += is_within_limit ? 1 : 0;
  } else if (!counts && found != counted_.end()) {
    within_ -= std::exchange(is_within_limit, true) ? 1 : 0;
    beyond_ = found == beyond_ ? std::next(found) : beyond_;
    counted_.erase(found);
  }
  move_boundary();
}

void RuleList::erase(net::Bytes key) {
  set_counts(key, false);
  rules_.erase(rules_.find(key));
}

void RuleList::clear() {
  counted_.clear();
  rules_.clear();
  within_ = 0;
  beyond_ = counted_.end();
}

ListedRule* RuleList::find(net::Bytes key) {
  const auto found = rules_.find(key);
  return found != rules_.end() ? &found->second : nullptr;
}

void RuleList::move_boundary() {
  for (; within_ > limit_; --within_) {
    --beyond_;
    (*beyond_)->second.is_within_limit = false;
    on_crossing_((*beyond_)->second);
  }
  for (; within_ < limit_ && beyond_ != counted_.end(); ++within_, ++beyond_) {
    (*beyond_)->second.is_within_limit = true;
    on_crossing_((*beyond_)->second);
  }
}

}  // namespace peregrine::nftables
