// A grammar as the core holds it: terminals and how they are lexed, and the LR automaton.
#pragma once

#include <optional>

#include "lexer/terms.hpp"
#include "parser/automaton.hpp"

namespace spanmask {

// As in spanmask/grammar/form.py.
enum class Lexing { kAny, kContextual, kBasic, kDynamic, kDynamicComplete };

struct Terminal {
  // A pattern whose match takes this literal terminal's type when it spells it.
  struct SpelledBy {
    Symbol pattern;
    bool embedded;
  };

  Term pattern = kNothing;
  bool ignored = false;
  int brackets = 0;  // 1 if it opens a bracket that suspends indentation, -1 if it closes one.
  std::vector<SpelledBy> spelled_by;
};

struct Indentation {
  Symbol newline, indent, dedent;
  u32 tab_width;
};

struct Lexicon {
  bool has_one_winner() const { return lexing == Lexing::kContextual || lexing == Lexing::kBasic; }
  bool is_newline(Symbol terminal) const { return indentation && terminal == indentation->newline; }

  Terms terms;
  std::vector<Terminal> terminals;
  Lexing lexing = Lexing::kAny;
  std::optional<Indentation> indentation;
};

struct Grammar {
  Grammar(Lexicon terminals, Rules rules, bool lalr, u64 automaton_size)
      : lexicon(std::move(terminals)), automaton(std::move(rules), lalr, automaton_size) {}

  const Lexicon lexicon;
  Automaton automaton;
};

}  // namespace spanmask
