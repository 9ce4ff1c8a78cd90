// What lies ahead of a lexer state: its producible terminals, and the text that it tolerates.
#include "lexer/transducer.hpp"

namespace spanmask {
namespace {

// Past this many states, a terminal that is still under way is taken to be producible. That can
// leave a dead end open, but never lets a wrong text through.
constexpr size_t kSearchedStates = 1024;
constexpr u32 kToleratedLength = 32;

}  // namespace

const Producible* Transducer::build_producible(const LexState* state) {
  std::vector<Symbol> terminals;
  if (state->partial.moves) {
    for (const LexState* next : row(state).successors) {
      terminals.insert(terminals.end(), producible(next).begin(), producible(next).end());
    }
  }
  bool certain = state->core.boundary.guard == kAnyText;
  for (const LexThread& thread : state->threads) {
    const bool ignored = lexicon_.terminals[thread.terminal].ignored && !thread.only_spells;
    terminals.push_back(ignored ? automaton_.rules.skip() : thread.terminal);
    if (lexicon_.lexing == Lexing::kAny) continue;
    certain &= thread.condition == kAnyText && !regex_.terms[thread.term].asserts &&
               (!lexicon_.has_one_winner() || thread.terminal == state->threads[0].terminal);
  }
  sort_unique(terminals);
  if (!certain) terminals = reachable_exits(state, terminals);
  return producibles_.get(terminals, [&](auto stored) { return arena_.make<Producible>(stored); });
}

std::vector<Symbol> Transducer::reachable_exits(const LexState* state,
                                                const std::vector<Symbol>& candidates) {
  std::vector<Symbol> missing = candidates;
  std::vector<const LexState*> reached{state};
  FlatMap<1, bool> seen;
  seen.insert({address(state)});
  const auto is_missing = [&](const LexThread& thread) {
    return std::ranges::binary_search(missing, thread.terminal) ||
           (lexicon_.terminals[thread.terminal].ignored &&
            missing.back() == automaton_.rules.skip());
  };
  for (size_t i = 0; i < reached.size(); ++i) {
    if (i == kSearchedStates) return candidates;
    charge();
    for (const Exit* found : reached[i]->exits) std::erase(missing, found->terminal);
    if (missing.empty()) break;
    if (std::ranges::none_of(reached[i]->threads, is_missing)) continue;
    for (const LexState* next : row(reached[i]).successors) {
      if (seen.insert({address(next)}).second) reached.push_back(next);
    }
  }
  std::vector<Symbol> found;
  std::ranges::set_difference(candidates, missing, std::back_inserter(found));
  return found;
}

const Tolerance* Transducer::build_tolerance(const LexState* state) {
  // The bytes that lead from one state to another, and at which no terminal can end instead.
  const auto moves_to = [&](const LexState* from, const LexState* to) {
    const Row& moves = row(from);
    ByteSet ending;
    for (const Exit* found : from->exits) ending |= found->followers;
    Tolerance result{{}, moves.after_any_wide == to && !ending.words[3], 0, nullptr};
    (ascii_part(moves.live) & ~ascii_part(ending)).for_each([&](u32 byte) {
      if (moves[byte] == to) result.ascii.add(byte);
    });
    return result;
  };
  // Where most letters lead, since most tokens are words.
  const auto usual_successor = [&](const LexState* from) -> const LexState* {
    const Row& moves = row(from);
    const LexState* leader = nullptr;
    int lead = 0;
    for (u8 letter = 'a'; letter <= 'z'; ++letter) {
      if (lead == 0) leader = moves[letter];
      lead += moves[letter] == leader ? 1 : -1;
    }
    if (moves['q'] == from || moves['z'] == from) return from;
    return leader ? leader : std::ranges::count(moves.successors, from) ? from : nullptr;
  };

  const LexState* at = state->partial.moves ? nullptr : usual_successor(state);
  if (!at) return arena_.make<Tolerance>();
  Tolerance result = moves_to(state, at);
  result.producible = &producible(at);
  for (result.length = 1; result.length < kToleratedLength; ++result.length) {
    const LexState* next = usual_successor(at);
    if (!next || &producible(next) != result.producible) break;
    const Tolerance step = moves_to(at, next);
    const AsciiSet kept = result.ascii & step.ascii;
    if (2 * kept.count() < result.ascii.count()) break;
    result.ascii = kept;
    result.wide &= step.wide;
    if (next == at) {
      result.length = kUnbounded;
      break;
    }
    at = next;
  }
  return arena_.make<Tolerance>(result);
}

}  // namespace spanmask
