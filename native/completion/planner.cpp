#include "completion/planner.hpp"

#include <queue>

namespace spanmask {
namespace {

// By cost, then by index, so that ties fall the same way every time.
using Frontier =
    std::priority_queue<std::pair<u64, u32>, std::vector<std::pair<u64, u32>>, std::greater<>>;

u64 plus(u64 left, u64 right) { return std::min(left + right, Planner::kImpossible); }

}  // namespace

Planner::Planner(Automaton& automaton, std::vector<u64> terminal_costs)
    : automaton_(automaton), rules_(automaton.rules), cost_(std::move(terminal_costs)) {
  cost_.push_back(0);
  cost_.resize(rules_.symbols(), kImpossible);
  cheapest_.resize(rules_.symbols(), kNone);
  derive_all();
  rest_cost_.resize(rules_.items.size());
  for (size_t item = rules_.items.size(); item-- > 0;) {
    const Symbol next = rules_.items[item];
    rest_cost_[item] = next == kNone ? 0 : plus(cost_[next], rest_cost_[item + 1]);
  }
}

std::optional<u64> Planner::apply(const Action& action, u64 value, bool begun) const {
  if (!action.inherits) value = 0;
  if (!action.passes(value)) return {};
  if (!action.flags) return value + action.add;
  // Many flags are set in one order, so that the search does not try every subset.
  const u64 goal = rules_.registers[rules_.register_of[action.left]].goal;
  const u64 wanted = begun ? 0 : action.add & goal & ~value;
  if (wanted && std::popcount(goal) > 6 && (goal & ~value & ((wanted & -wanted) - 1))) return {};
  return value | action.add;
}

u64 Planner::progress(Symbol nonterminal, u64 value) const {
  if (rules_.register_of[nonterminal] == kNone) return 0;
  const Register& counter = rules_.registers[rules_.register_of[nonterminal]];
  return counter.flags ? value & counter.goal : std::min(value, counter.goal);
}

void Planner::derive_all() {
  std::vector<u32> missing(rules_.rules.size());
  std::vector<u64> known_cost(rules_.rules.size());
  std::vector<std::vector<u32>> settled(rules_.symbols());
  FlatMap<2, bool> seen;
  Frontier frontier;
  const auto inherits = [&](u32 rule) {
    return rules_.actions[rules_.rules[rule].action].inherits;
  };
  const auto offer = [&](u32 rule, u32 first) {
    charge();
    const bool alone = first == kNone;
    const auto value =
        apply(rules_.actions[rules_.rules[rule].action], alone ? 0 : derivations_[first].value);
    const u64 cost = plus(known_cost[rule], alone ? 0 : derivations_[first].cost);
    if (!value || cost == kImpossible) return;
    frontier.emplace(cost, derivations_.size());
    derivations_.push_back({cost, *value, rule, first});
  };
  const auto on_ready = [&](u32 rule) {
    if (!inherits(rule)) return offer(rule, kNone);
    for (u32 first : settled[rules_.right(rules_.rules[rule])[0]]) offer(rule, first);
  };

  for (u32 rule = 0; rule < rules_.rules.size(); ++rule) {
    for (Symbol symbol : rules_.right(rules_.rules[rule]).subspan(inherits(rule))) {
      if (rules_.is_terminal(symbol)) known_cost[rule] = plus(known_cost[rule], cost_[symbol]);
      missing[rule] += !rules_.is_terminal(symbol);
    }
    if (missing[rule] == 0) on_ready(rule);
  }
  while (!frontier.empty()) {
    const u32 index = frontier.top().second;
    frontier.pop();
    const Derivation found = derivations_[index];
    const Symbol left = rules_.left(rules_.rules[found.rule]);
    if (!seen.insert({left, progress(left, found.value)}).second) continue;
    settled[left].push_back(index);
    const bool is_cheapest = cheapest_[left] == kNone;
    if (is_cheapest) {
      cheapest_[left] = index;
      cost_[left] = found.cost;
    }
    for (u32 item : rules_.items_before(left)) {
      const u32 rule = rules_.rule_of_item[item];
      if (inherits(rule) && item == rules_.rules[rule].first_item) {
        if (missing[rule] == 0) offer(rule, index);
      } else if (is_cheapest) {
        known_cost[rule] = plus(known_cost[rule], found.cost);
        if (--missing[rule] == 0) on_ready(rule);
      }
    }
  }
}

void Planner::spell_out(u32 item, std::vector<Symbol>& terminals) const {
  std::vector<u32> items{item};
  while (!items.empty()) {
    charge();
    const Symbol next = rules_.items[items.back()++];
    if (next == kNone) {
      items.pop_back();
    } else if (rules_.is_terminal(next)) {
      terminals.push_back(next);
    } else {
      for (u32 at = cheapest_[next]; at != kNone; at = derivations_[at].first) {
        const Derivation& derivation = derivations_[at];
        items.push_back(rules_.rules[derivation.rule].first_item + (derivation.first != kNone));
      }
    }
  }
}

std::optional<Planner::Route> Planner::finish(const Stack& stack) const {
  // `left` has been reduced on top of `below`, by finishing `item` after the step `from`.
  struct Step {
    const StackEntry* below;
    Symbol left;
    u32 item, from;
    u64 value;
  };
  std::vector<Step> steps;
  Frontier frontier;
  FlatMap<3, bool> seen;
  FlatMap<1, bool> in_layer;
  std::vector<const StackEntry*> layer, deeper;

  const auto finish_items = [&](const LrState* state, u64 value,
                                std::span<const StackEntry* const> parents, u64 cost, u32 from) {
    for (u32 item : state->kernel) {
      const Rule& rule = rules_.rules[rules_.rule_of_item[item]];
      const Action& action = rules_.actions[rule.action];
      const u64 total = plus(cost, rest_cost_[item]);
      const auto reduce = [&](const StackEntry* below, u64 first_value) {
        charge();
        const auto result =
            apply(action, first_value, !action.inherits || item > rule.first_item + 1);
        if (!result || total == kImpossible) return;
        frontier.emplace(total, steps.size());
        steps.push_back({below, action.left, item, from, *result});
      };
      if (action.left == rules_.root()) {
        reduce(nullptr, 0);
        continue;
      }
      layer.assign(parents.begin(), parents.end());
      const u32 read = item - rule.first_item;
      for (u32 depth = 2; depth < read; ++depth) {
        deeper.clear();
        in_layer.clear();
        for (const StackEntry* entry : layer) {
          for (const Stack& parent : entry->parents()) {
            if (layer.size() > 1 && !in_layer.insert({address(parent.get())}).second) continue;
            deeper.push_back(parent.get());
          }
        }
        layer.swap(deeper);
      }
      for (const StackEntry* entry : layer) {
        if (read == 1) reduce(entry, value);
        for (size_t i = 0; read > 1 && i < entry->parents().size(); ++i) {
          reduce(entry->parents()[i].get(), entry->value);
        }
      }
    }
  };

  std::vector<const StackEntry*> parents;
  for (const Stack& parent : stack->parents()) parents.push_back(parent.get());
  finish_items(stack->state, stack->value, parents, 0, kNone);
  while (!frontier.empty()) {
    const auto [cost, index] = frontier.top();
    frontier.pop();
    const Step step = steps[index];
    if (step.left == rules_.root()) {
      std::vector<u32> items;
      for (u32 at = index; at != kNone; at = steps[at].from) items.push_back(steps[at].item);
      Route route{cost, {}};
      for (u32 item : items | std::views::reverse) spell_out(item, route.terminals);
      return route;
    }
    if (!seen.insert({address(step.below), step.left, progress(step.left, step.value)}).second)
      continue;
    if (const LrState* state = automaton_.next(step.below->state, step.left)) {
      finish_items(state, step.value, {&step.below, 1}, cost, index);
    }
  }
  return {};
}

}  // namespace spanmask
