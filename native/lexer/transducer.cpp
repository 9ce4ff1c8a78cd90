#include "lexer/transducer.hpp"

namespace spanmask {

Transducer::Transducer(Grammar& grammar, u32 horizon)
    : lexicon_(grammar.lexicon),
      automaton_(grammar.automaton),
      horizon_(std::max(horizon, 2 * Terms::kLargeCount)),
      regex_(grammar.lexicon.terms) {}

bool Transducer::is_lexed(TerminalBits expected, Symbol terminal) const {
  return has_bit(expected, terminal) || lexicon_.terminals[terminal].ignored ||
         lexicon_.is_newline(terminal);
}

const LexState* Transducer::build_start(TerminalBits expected, Boundary boundary) {
  Threads threads;
  charge(lexicon_.terminals.size() / 32);
  for (Symbol symbol = 0; symbol < lexicon_.terminals.size(); ++symbol) {
    if (!is_lexed(expected, symbol)) continue;
    const Terminal& terminal = lexicon_.terminals[symbol];
    bool spelled = false, embedded = false;
    for (const auto& by : terminal.spelled_by) {
      if (!lexicon_.has_one_winner() || !is_lexed(expected, by.pattern)) continue;
      spelled = true;
      embedded |= by.embedded;
    }
    const Term term = regex_.terms.after(boundary.previous, terminal.pattern);
    if (spelled) threads.push_back({symbol, term, kAnyText, true});
    if (!embedded) threads.push_back({symbol, term, kAnyText, false});
  }
  return state_of(threads, {boundary, true});
}

const LexState* Transducer::after(const LexState* state, u32 character) {
  LexState::Core core{{regex_.derive(state->core.boundary.guard, character)}};
  if (!regex_.matches_something(core.boundary.guard)) return nullptr;
  if (lexicon_.lexing != Lexing::kAny) core.boundary.previous = regex_.terms.class_of(character);
  Threads& threads = stepped_;
  threads.clear();
  charge(1 + state->threads.size() / 8);
  for (LexThread thread : state->threads) {
    if ((thread.term = regex_.derive(thread.term, character)) == kNothing) continue;
    if ((thread.condition = regex_.derive(thread.condition, character)) == kNothing) continue;
    threads.push_back(thread);
  }
  core.has_line_break = state->core.has_line_break || character == '\n';
  return threads.empty() ? nullptr : state_of(threads, core);
}

// Null if no terminal can match, unless the state is fresh: the text may end there.
const LexState* Transducer::state_of(Threads& threads, LexState::Core core) {
  if (lexicon_.lexing != Lexing::kAny) threads = in_order(threads);
  std::erase_if(threads, [&](const LexThread& thread) {
    return lexicon_.lexing == Lexing::kAny && !regex_.matches_something(thread.term);
  });
  if (threads.empty() && !core.fresh) return nullptr;
  core.has_line_break &= std::ranges::any_of(
      threads, [&](const LexThread& thread) { return lexicon_.is_newline(thread.terminal); });
  return intern(threads, core);
}

// Expands each thread, and makes each depend on no preferred thread having matched here.
Transducer::Threads Transducer::in_order(const Threads& threads) {
  Terms& terms = regex_.terms;
  Threads result;
  Term unmatched = kAnyText;
  Symbol group = kNone;
  seen_threads_.clear();
  for (const LexThread& thread : threads) {
    if (thread.only_spells) continue;
    if (!lexicon_.has_one_winner() && std::exchange(group, thread.terminal) != thread.terminal) {
      unmatched = kAnyText;
    }
    if (unmatched == kNothing) continue;
    for (const Derivatives::Thread& next : regex_.threads(thread.term)) {
      charge();
      const Term own = terms.both(thread.condition, next.condition);
      const Term condition = terms.both(own, unmatched), term = terms.concat(next.atom, next.rest);
      if (condition == kNothing || seen_threads_.find({pack(thread.terminal, term), kAnyText}) ||
          !seen_threads_.insert({pack(thread.terminal, term), own}).second) {
        continue;
      }
      result.push_back({thread.terminal, term, condition, false});
      if (term == kEmptyText) unmatched = terms.both(unmatched, terms.complement(own));
    }
  }
  const size_t lexed = result.size();
  for (const LexThread& thread : threads) {
    if (!thread.only_spells) continue;
    const auto is_alive = [&](const Terminal::SpelledBy& by) {
      return std::ranges::count(std::span(result).first(lexed), by.pattern, &LexThread::terminal);
    };
    if (std::ranges::any_of(lexicon_.terminals[thread.terminal].spelled_by, is_alive)) {
      result.push_back(thread);
    }
  }
  return result;
}

const LexState* Transducer::intern(Threads& threads, LexState::Core core) {
  // The core joins the threads as the last part of the key.
  threads.push_back(std::bit_cast<LexThread>(core));
  return states_.get(threads, [&](std::span<LexThread> stored) {
    const auto own_threads = stored.first(stored.size() - 1);
    const auto exits = arena_.copy(exits_of(own_threads, core));
    const bool counted = lexicon_.lexing == Lexing::kAny &&
                         std::ranges::any_of(own_threads, [&](const LexThread& thread) {
                           return regex_.terms[thread.term].counted;
                         });
    return arena_.make<LexState>(core, own_threads, exits, LexState::Partial{}, counted,
                                 bool(regex_.terms[core.boundary.guard].ends));
  });
}

std::vector<const Exit*> Transducer::exits_of(std::span<const LexThread> threads,
                                              const LexState::Core& core) {
  Terms& terms = regex_.terms;
  std::vector<const Exit*> exits;
  for (const LexThread& matched : threads) {
    if (core.fresh || matched.only_spells) continue;
    if (lexicon_.lexing == Lexing::kAny) {
      if (terms[matched.term].ends)
        exits.push_back(exit(emitted(threads, matched.terminal), {}, 0));
      continue;
    }
    if (matched.term != kEmptyText) continue;
    std::vector<Term> preferred, rivals;
    for (const LexThread& rival : threads) {
      if (rival.only_spells || rival.term == kEmptyText) continue;
      if (!lexicon_.has_one_winner() && rival.terminal != matched.terminal) continue;
      rivals.push_back(terms.both(rival.condition, regex_.prefixed(rival.term)));
      if (&rival < &matched) preferred.push_back(rivals.back());
    }
    Term guard = terms.both(matched.condition, terms.complement(terms.any_of(preferred)));
    const bool ignored = lexicon_.terminals[matched.terminal].ignored;
    if (lexicon_.lexing == Lexing::kDynamicComplete && !ignored && terms[matched.condition].ends) {
      // This is the match on the text cut off here, so it also counts if a longer one is found.
      rivals.push_back(guard);
      guard = matched.condition == kAnyText ? kAnyText : terms.any_of(rivals);
    }
    guard = terms.both(guard, core.boundary.guard);
    if (!regex_.matches_something(guard)) continue;
    const Symbol terminal = emitted(threads, matched.terminal);
    exits.push_back(exit(terminal, {guard, core.boundary.previous},
                         core.has_line_break && lexicon_.is_newline(terminal)));
  }
  return exits;
}

Symbol Transducer::emitted(std::span<const LexThread> threads, Symbol matched) const {
  if (lexicon_.terminals[matched].ignored) return automaton_.rules.skip();
  for (const LexThread& thread : threads) {
    if (!thread.only_spells || !regex_.terms[thread.term].ends) continue;
    const auto& spelled_by = lexicon_.terminals[thread.terminal].spelled_by;
    if (std::ranges::count(spelled_by, matched, &Terminal::SpelledBy::pattern)) {
      return thread.terminal;
    }
  }
  return matched;
}

const Exit* Transducer::exit(Symbol terminal, Boundary boundary, bool has_line_break) {
  return exits_.get({pack(terminal, has_line_break), pack(boundary.guard, boundary.previous)}, [&] {
    const bool anything = terminal == automaton_.rules.skip() || lexicon_.is_newline(terminal);
    const TerminalBits next = anything ? automaton_.all_terminals() : automaton_.follow(terminal);
    return arena_.make<Exit>(terminal, boundary, has_line_break, followers(next, boundary));
  });
}

ByteSet Transducer::followers(TerminalBits expected, Boundary boundary) {
  return *followers_.get({address(expected), pack(boundary.guard, boundary.previous)}, [&] {
    AsciiSet first;
    std::vector<Term> wide_starters;
    std::vector<u32> tests;
    charge(lexicon_.terminals.size() / 32);
    for (Symbol terminal = 0; terminal < lexicon_.terminals.size(); ++terminal) {
      if (!is_lexed(expected, terminal)) continue;
      const Term term = regex_.terms.after(boundary.previous, lexicon_.terminals[terminal].pattern);
      first |= regex_.first_ascii(term);
      if (!regex_.may_start_wide(term)) continue;
      wide_starters.push_back(term);
      regex_.add_tests(term, tests);
    }
    regex_.add_tests(boundary.guard, tests);
    const Partition& partition = regex_.partition(tests);
    const auto passes = [&](u32 character) {
      return regex_.derive(boundary.guard, character) != kNothing;
    };
    ByteSet bytes;
    for (const AsciiSet& block : partition.ascii) {
      if (passes(block.first())) bytes |= as_bytes(block & first);
    }
    std::vector<bool> starts;
    for (u32 character : partition.wide->representatives) {
      const auto starts_with = [&](Term term) {
        return regex_.derive(term, character) != kNothing;
      };
      starts.push_back(passes(character) && std::ranges::any_of(wide_starters, starts_with));
    }
    for (u32 byte = 0xC2; byte <= 0xF4 && !wide_starters.empty(); ++byte) {
      const LexState::Partial lead = after_lead_byte(byte);
      const size_t last = partition.wide->interval_of(lead.last);
      for (size_t i = partition.wide->interval_of(lead.first); i <= last; ++i) {
        if (starts[partition.wide->block_of_interval[i]]) bytes.add(byte);
      }
    }
    return arena_.make<ByteSet>(bytes);
  });
}

const LexState* Transducer::import(Transducer& other, const LexState* state) {
  std::scoped_lock lock(mutex_, other.mutex_);
  const auto copy = [&](Term& term) {
    term = regex_.terms.import(other.regex_.terms, lexicon_.terms.size(), term);
  };
  Threads threads(state->threads.begin(), state->threads.end());
  for (LexThread& thread : threads) {
    copy(thread.term);
    copy(thread.condition);
  }
  LexState::Core core = state->core;
  copy(core.boundary.guard);
  core.boundary.previous = regex_.terms.class_of(core.boundary.previous);
  return intern(threads, core);
}

std::vector<u32> Transducer::min_lengths(const LexState* state) {
  std::lock_guard lock(mutex_);
  std::vector<u32> lengths;
  for (const LexThread& thread : state->threads) {
    lengths.push_back(regex_.terms[thread.term].min_length);
  }
  return lengths;
}

}  // namespace spanmask
