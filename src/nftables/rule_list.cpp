#include "peregrine/nftables/rule_list.hpp"

namespace peregrine::nftables {

void RuleList::set_limit(size_t limit) {
  limit_ = limit;
  move_boundary();
}

ListedRule& RuleList::insert(net::Bytes key, rib::PrefixId id) {
  ListedRule& rule = rules_.try_emplace(net::copy_of(key), ListedRule{id}).first->second;
  if (beyond_ == rules_.end() || rules_.key_comp()(key, beyond_->first)) {
    rule.is_within_limit = true;
    ++within_;
    move_boundary();
  }
  return rule;
}

void RuleList::erase(net::Bytes key) {
  const auto rule = rules_.find(key);
  within_ -= rule->second.is_within_limit ? 1 : 0;
  if (rule == beyond_) {
    ++beyond_;
  }
  rules_.erase(rule);
  move_boundary();
}

void RuleList::clear() {
  rules_.clear();
  within_ = 0;
  beyond_ = rules_.end();
}

ListedRule* RuleList::find(net::Bytes key) {
  const auto found = rules_.find(key);
  return found != rules_.end() ? &found->second : nullptr;
}

void RuleList::move_boundary() {
  for (; within_ > limit_; --within_) {
    --beyond_;
    beyond_->second.is_within_limit = false;
    on_crossing_(beyond_->second);
  }
  for (; within_ < limit_ && beyond_ != rules_.end(); ++within_, ++beyond_) {
    beyond_->second.is_within_limit = true;
    on_crossing_(beyond_->second);
  }
}

}  // namespace peregrine::nftables
