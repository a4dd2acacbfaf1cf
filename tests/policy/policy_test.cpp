#include <map>

#include <gmock/gmock.h>

#include "peregrine/policy/built_in.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

namespace condition = policy::condition;
using policy::AspaCheck;
using policy::AspaState;
using policy::Condition;
using policy::Item;
using policy::NumberSet;
using policy::OriginState;

Condition random_condition(Random& random, int depth) {
  const uint32_t choice = random.below(depth == 0 ? 2 : 5);
  const uint32_t bound = random.below(8);
  if (choice < 2) {
    return (choice == 0 ? condition::prefix_length : condition::med)(NumberSet({{bound, bound + 3}}));
  }
  if (choice == 2) {
    return condition::negation(random_condition(random, depth - 1));
  }
  return (choice == 3 ? condition::all_of
                      : condition::any_of)({random_condition(random, depth - 1), random_condition(random, depth - 1)});
}

policy::Policy random_policy(Random& random) {
  std::vector<policy::Policy> terms(1 + random.below(6));
  for (auto& term : terms) {
    term = policy_of({
        .condition = random_condition(random, 2),
        .changes = {policy::change::add_to_med(random.below(3))},
        .action = random.one_in(3) ? std::optional(static_cast<policy::Action>(random.below(2))) : std::nullopt,
    });
  }
  return policy::Policy::join(terms);
}

TEST(Evaluator, PrefixesTakenTogetherFareAsEachWouldAlone) {
  Random random(1);
  const Buffer attributes = join({origin(), as_path({1})});
  for (int round = 0; round < 300; ++round) {
    const policy::Policy policy = random_policy(random);
    std::array<std::map<uint32_t, std::pair<std::optional<size_t>, Buffer>>, 2> outcomes;
    std::vector<Item> items(12);
    for (uint32_t i = 0; i < items.size(); ++i) {
      items[i] = {net::Prefix({}, i), i};
    }
    const auto run = [&](std::span<Item> some, auto& into) {
      policy::Evaluator evaluator;
      for (const policy::Verdict& verdict : evaluator.run(policy, {}, attributes, some).verdicts) {
        for (const Item& item : verdict.routes.items) {
          EXPECT_TRUE(into.try_emplace(item.index, verdict.term, net::copy_of(verdict.attributes)).second);
        }
      }
    };
    for (Item& item : items) {
      run({&item, 1}, outcomes[0]);
    }
    run(items, outcomes[1]);
    ASSERT_EQ(outcomes[1], outcomes[0]);
  }
}

TEST(Evaluator, AConditionOnAttributesRunsFirstAndHitsCountRoutes) {
  const policy::Policy policy =
      policy_of({.condition = condition::all_of(
                     {condition::prefix_length(NumberSet({{0, 0}})), condition::med(NumberSet({{0, 0}}))})});
  EXPECT_FALSE(policy.term(0).condition.value_or(Condition()).parts.at(0).reads_prefix);
  std::vector<Item> items(100);
  items[7].prefix = prefix("10.0.0.0/8");
  policy::Evaluator().run(policy, {}, origin(), items).count_hits(policy);
  EXPECT_EQ(policy.term(0).hits, 99);
}

TEST(PolicyWeight, IsOneForTheUsualFilters) {
  using policy::Policy;
  EXPECT_EQ(Policy::join({policy::reject_bogons(), policy::reject_rpki_invalid(), Policy::accept()}).weight(), 1);
}

TEST(PathExpression, TakesLinearTimeOnAPatternThatBacktrackingNeverFinishes) {
  Item item;
  const Buffer attributes = join({origin(), as_path(std::vector<uint32_t>(500, 11111))});
  EXPECT_EQ(condition::path_matches("^([0-9]+_?)*2$").select({}, attributes, {&item, 1}), 0);
}

TEST(PathExpression, ThoseThatAreSearchedTogetherAnswerAsEachWouldAlone) {
  Random random(2);
  std::vector<policy::PathExpression> alone;
  for (size_t number = 0; number < 300; ++number) {
    const std::array<std::string, 4> forms{"_{}_", "^{}_", "_{}$", "^[0-9]+_{}_.*1$"};
    std::string text = random.pick(forms);
    alone.emplace_back(text.replace(text.find("{}"), 2, std::to_string(random.below(20))));
  }
  std::vector<policy::PathExpression> together = alone;
  std::vector<policy::PathExpression*> pointers(together.size());
  std::ranges::transform(together, pointers.begin(), [](policy::PathExpression& each) { return &each; });
  policy::PathExpression::combine(pointers);

  size_t matches = 0;
  for (size_t round = 0; round < 50; ++round) {
    const Buffer path = sequence({random.below(20), random.below(20), random.below(20)});
    for (size_t index = 0; index < alone.size(); ++index) {
      ASSERT_EQ(together[index].matches(path), alone[index].matches(path));
      matches += together[index].matches(path) ? 1 : 0;
    }
  }
  EXPECT_GT(matches, 0);
}

TEST(OriginValidation, FollowsRfc6811) {
  const policy::Rpki rpki(
      {policy::make_vrp(prefix("10.0.0.0/8"), 16, 1), policy::make_vrp(prefix("10.1.0.0/16"), 24, 2),
       policy::make_vrp(prefix("11.0.0.0/8"), 32, 0)},
      {});
  EXPECT_EQ(rpki.validate(prefix("10.1.0.0/16"), 1), OriginState::valid);
  EXPECT_EQ(rpki.validate(prefix("10.1.1.0/24"), 2), OriginState::valid);
  EXPECT_EQ(rpki.validate(prefix("10.1.1.0/24"), 1), OriginState::invalid);
  EXPECT_EQ(rpki.validate(prefix("10.0.0.0/8"), std::nullopt), OriginState::invalid);
  EXPECT_EQ(rpki.validate(prefix("11.0.0.0/8"), 1), OriginState::invalid);
  EXPECT_EQ(rpki.validate(prefix("10.0.0.0/7"), 1), OriginState::not_found);
}

TEST(AspaVerification, FindsValleys) {
  // 1 and 2 are customers of 3; 3 and 4 have no providers; 5 is a customer of 3 and 4; 9 has said nothing.
  const policy::Rpki rpki({}, {{1, {3}}, {2, {3}}, {3, {0}}, {4, {0}}, {5, {3, 4}}});
  const std::vector<std::tuple<std::vector<uint32_t>, AspaState, AspaState>> cases{
      {{1}, AspaState::valid, AspaState::valid},
      {{3, 3, 1, 1}, AspaState::valid, AspaState::valid},
      {{2, 3, 1}, AspaState::invalid, AspaState::valid},
      {{5, 4, 3, 1}, AspaState::invalid, AspaState::valid},
      {{4, 5, 3, 1}, AspaState::invalid, AspaState::invalid},
      {{3, 1, 9}, AspaState::unknown, AspaState::unknown},
      {{3, 9}, AspaState::unknown, AspaState::valid},
      {{}, AspaState::invalid, AspaState::invalid},
  };
  for (const auto& [path, upstream, downstream] : cases) {
    EXPECT_EQ(rpki.verify(sequence(path), {AspaCheck::Kind::upstream}), upstream) << testing::PrintToString(path);
    EXPECT_EQ(rpki.verify(sequence(path), {AspaCheck::Kind::downstream}), downstream) << testing::PrintToString(path);
  }
  EXPECT_EQ(rpki.verify(sequence({1}), {AspaCheck::Kind::upstream, 2}), AspaState::invalid);
  EXPECT_EQ(rpki.verify(bytes("0101 00000001"), {AspaCheck::Kind::downstream}), AspaState::invalid);
}

}  // namespace
}  // namespace peregrine::test
