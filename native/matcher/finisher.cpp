#include "matcher/finisher.hpp"

#include <map>

namespace spanmask {
namespace {

constexpr u32 kMostAttempts = 256, kVariants = 3;

template <class Measure>
const Completion* least(const std::vector<const Completion*>& found, Measure&& measure) {
  return found.empty() ? nullptr : std::ranges::min(found, {}, measure);
}

}  // namespace

struct Finisher::Search {
  std::multimap<u64, Attempt> attempts;
  FlatMap<2, bool> proposed;
};

Finisher::Finisher(Constraint& constraint, Tables& tables, const std::vector<u32>& end_tokens)
    : constraint_(constraint),
      tables_(tables),
      rules_(constraint.grammar->automaton.rules),
      end_tokens_(end_tokens),
      stepper_(constraint, tables) {
  for (u32 token : end_tokens) end_tokens_hash_ = mix(end_tokens_hash_, token + 1);
}

u64 Finisher::key(const Head& head, u32 column) const {
  const bool reads_column = head.lexer->core.has_line_break || head.lexer->partial.moves;
  return hash_of<6>({end_tokens_hash_, head.stack->hash, address(head.lexer),
                     address(head.layout.levels), pack(head.offset, head.layout.brackets),
                     reads_column ? column : 0});
}

u64 Finisher::key(const Configuration& configuration) const {
  u64 hash = 0;
  for (const Head& head : configuration.heads) hash = mix(hash, key(head, configuration.column));
  return hash;
}

const Completion* Finisher::in_bytes(const Configuration& configuration) {
  std::vector<const Completion*> found;
  for (const Head& head : configuration.heads) {
    const Completion& completion = finish(head, configuration.column);
    if (completion.found) found.push_back(&completion);
  }
  return least(found, [](const Completion* completion) {
    const auto is_token = [](u32 piece) { return piece >= kFirstToken; };
    return std::pair(std::ranges::any_of(completion->pieces, is_token), completion->pieces.size());
  });
}

const Completion* Finisher::in_tokens(const Configuration& configuration) {
  std::vector<const Completion*> found;
  for (const Head& head : configuration.heads) {
    const Completion& completion = finish(head, configuration.column);
    if (completion.has_tokens) found.push_back(&completion);
  }
  return least(found, [](const Completion* completion) { return completion->tokens.size(); });
}

const Completion& Finisher::finish(const Head& head, u32 column) {
  return *tables_.completions.get({key(head, column)}, [&] { return search(head, column); });
}

const Outline& Finisher::outline(const Stack& stack) {
  return *tables_.outlines.get({stack->hash}, [&] {
    const auto route = constraint_.planner().finish(stack);
    Arena& arena = tables_.completion_arena;
    return route ? arena.make<Outline>(route->cost, arena.copy(route->terminals))
                 : arena.make<Outline>();
  });
}

void Finisher::propose(Search& search, const Progress& from, const Head& head, Symbol first,
                       u32 variant) {
  if (!search.proposed.insert({key(head, from.column), pack(first, variant)}).second) return;
  std::vector<Stack> stacks{head.stack};
  u64 cost = from.pieces.size();
  if (first != kNone) {
    stepper_.shift(stacks, first);
    if (stacks.empty()) return;
    if (!constraint_.token_terminal(first)) {
      const auto& spelling = tables_.speller.spell(head, from.column, {first, kNone, variant});
      if (!spelling.found) return;
      cost += spelling.text.size();
    }
  } else if (!head.lexer->core.fresh) {
    cost += tables_.speller.spell(head, from.column, {kNone}).text.size();
  }
  for (const Stack& stack : stacks) {
    const Outline& found = outline(stack);
    if (found.terminals.empty()) continue;
    charge(4 + from.pieces.size() / 8);
    search.attempts.insert(
        {cost + found.cost, {{{head}, from.column, from.pieces}, first, variant, &found}});
  }
}

void Finisher::propose_all(Search& search, const Progress& from) {
  for (const Head& head : from.heads) {
    propose(search, from, head, kNone, 0);
    for (u32 word = 0; word < rules_.terminal_words(); ++word) {
      for_each_bit(word, head.stack->state->expected[word], [&](Symbol terminal) {
        for (u32 variant = 0; terminal != rules_.end() && variant < kVariants; ++variant) {
          propose(search, from, head, terminal, variant);
        }
      });
    }
  }
}

size_t Finisher::advance(Progress& progress, std::span<const Symbol> terminals, u32 variant) {
  const auto& indentation = constraint_.grammar->lexicon.indentation;
  const Symbol terminal = terminals[0];
  const TokenTerminal* named = constraint_.token_terminal(terminal);
  // The indenter adds the last dedents itself.
  const bool ends = terminal == rules_.end() || (indentation && terminal == indentation->dedent);
  Speller::Goal goal{ends || named ? kNone : terminal, kNone, variant};
  size_t count = 1;
  if (indentation && terminal == indentation->newline) {
    const Levels* levels = progress.heads[0].layout.levels;
    for (; levels && terminals[count] == indentation->dedent; ++count) levels = levels->outer;
    const bool indents = count == 1 && terminals[1] == indentation->indent;
    goal.column = Indenter::column_of(levels) + indents;
    count += indents;
  }

  for (const Head& head : progress.heads) {
    if (!has_bit(head.stack->state->expected, terminal)) continue;
    const Speller::Spelling& spelling = tables_.speller.spell(head, progress.column, goal);
    if (!spelling.found) continue;
    const std::string_view text(spelling.text.data(), spelling.text.size());
    const u32 column =
        ColumnChange::of(text, indentation ? indentation->tab_width : 0).apply(progress.column);
    // Several heads arise only where a terminal's spelling does not depend on the parser.
    std::vector<Head> next;
    for (Head spelled : progress.heads) {
      spelled.lexer = spelling.state;
      if (ends && stepper_.is_complete(spelled)) next.push_back(spelled);
      if (named) stepper_.take_token_terminal(spelled, terminal, next);
      if (spelling.exit) stepper_.take_exit(spelled, *spelling.exit, column, next);
    }
    u32 token = 0;
    if (named) {
      if (!named->negated) token = named->ids.empty() ? kNone : named->ids[0];
      while (named->negated && (!named->matches(token) || is_end(token))) ++token;
    }
    if (next.empty() || token >= constraint_.vocabulary->size) return 0;
    Stepper::merge_heads(next);
    charge(4 + text.size() / 8);
    for (char byte : text) progress.pieces.push_back(static_cast<u8>(byte));
    if (named) progress.pieces.push_back(kFirstToken + token);
    progress.heads = std::move(next);
    progress.column = column;
    return ends ? terminals.size() : count;
  }
  return 0;
}

const Completion* Finisher::search(const Head& head, u32 column) {
  Search search;
  const Progress start{{head}, column, {}};
  if (head.lexer->core.fresh) {
    propose(search, start, head, kNone, 0);
  } else {
    for (Symbol terminal : tables_.lexer.producible(head.lexer)) {
      propose(search, start, head, tables_.indenter.drops(terminal, head.layout) ? kNone : terminal,
              0);
    }
  }
  for (u32 tried = 0; tried < kMostAttempts && !search.attempts.empty(); ++tried) {
    Attempt attempt = std::move(search.attempts.extract(search.attempts.begin()).mapped());
    std::vector<Symbol> terminals;
    if (attempt.first != kNone) terminals.push_back(attempt.first);
    terminals.insert(terminals.end(), attempt.outline->terminals.begin(),
                     attempt.outline->terminals.end());

    Progress& progress = attempt.start;
    Progress before{progress.heads, progress.column, {}};
    size_t done = 0, pieces_before = progress.pieces.size();
    while (done < terminals.size()) {
      Progress here{progress.heads, progress.column, {}};
      const size_t pieces = progress.pieces.size();
      const size_t count =
          advance(progress, std::span(terminals).subspan(done), done ? 0 : attempt.variant);
      if (count == 0) break;
      done += count;
      before = std::move(here);
      pieces_before = pieces;
    }
    if (done == terminals.size()) return tokenize(progress.pieces);
    before.pieces.assign(progress.pieces.begin(), progress.pieces.begin() + pieces_before);
    propose_all(search, progress);
    propose_all(search, before);
  }
  return tables_.completion_arena.make<Completion>();
}

// The fewest tokens that spell the pieces.
const Completion* Finisher::tokenize(const std::vector<u32>& pieces) {
  struct Choice {
    u32 count = kNone, token = 0, length = 0;
  };
  const std::string text(pieces.begin(), pieces.end());
  std::vector<Choice> best(pieces.size() + 1);
  best.back().count = 0;
  for (size_t at = pieces.size(), text_end = at; at-- > 0;) {
    charge(2);
    const auto offer = [&](size_t length, u32 token) {
      const u32 rest = best[at + length].count;
      if (rest != kNone && rest + 1 < best[at].count) best[at] = {rest + 1, token, u32(length)};
    };
    if (pieces[at] >= kFirstToken) {
      const u32 token = pieces[at] - kFirstToken;
      if (!is_end(token) || at + 1 == pieces.size()) offer(1, token);
      text_end = at;
      continue;
    }
    constraint_.vocabulary->for_each_prefix(std::string_view(text).substr(at, text_end - at),
                                            [&](size_t length, u32 token) {
                                              if (!is_end(token)) offer(length, token);
                                            });
  }
  std::vector<u32> tokens;
  const bool has_tokens = best[0].count != kNone;
  for (size_t at = 0; has_tokens && at < pieces.size(); at += best[at].length)
    tokens.push_back(best[at].token);
  Arena& arena = tables_.completion_arena;
  return arena.make<Completion>(true, has_tokens, arena.copy(pieces), arena.copy(tokens));
}

}  // namespace spanmask
