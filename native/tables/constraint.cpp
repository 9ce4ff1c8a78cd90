#include "tables/constraint.hpp"

namespace spanmask {
namespace {

// Bytes cannot stand for a token terminal, so a completion takes one only if it must.
constexpr u64 kTokenTerminalCost = 1000;

}  // namespace

void TokenTerminal::add_to(std::span<u32> mask, u32 token_count) const {
  if (!negated) return TokenSet{ids}.add_to(mask);
  auto excluded = ids.begin();
  for (u32 word = 0; word * 32 < token_count; ++word) {
    u32 bits = token_count - word * 32 >= 32 ? ~0u : (1u << token_count % 32) - 1;
    for (; excluded != ids.end() && *excluded / 32 == word; ++excluded)
      bits &= ~(1u << *excluded % 32);
    mask[word] |= bits;
  }
}

const TokenTerminal* Constraint::token_terminal(Symbol terminal) const {
  const auto found = std::ranges::find(token_terminals, terminal, &TokenTerminal::terminal);
  return found == token_terminals.end() ? nullptr : &*found;
}

const Planner& Constraint::planner() {
  std::lock_guard lock(planner_mutex_);
  if (!planner_) {
    const Lexicon& lexicon = grammar->lexicon;
    std::vector<u64> costs;
    for (const Terminal& terminal : lexicon.terminals) {
      const u64 length = std::max(1u, lexicon.terms[terminal.pattern].min_length);
      costs.push_back(terminal.pattern == kNothing ? Planner::kImpossible : length);
    }
    for (const TokenTerminal& named : token_terminals) {
      if (named.negated || !named.ids.empty()) costs[named.terminal] = kTokenTerminalCost;
    }
    for (const Policy& policy : lexicon.policies) {
      if (const auto& indentation = policy.indentation) {
        costs[indentation->indent] = costs[indentation->dedent] = 1;
      }
    }
    // A part must have text, so a plan should rather leave out one that may be empty.
    for (const Part& part : grammar->automaton.rules.parts | std::views::drop(1)) {
      costs[part.opening] = 1;
      costs[part.closing] = 0;
    }
    planner_.emplace(grammar->automaton, std::move(costs));
  }
  return *planner_;
}

}  // namespace spanmask
