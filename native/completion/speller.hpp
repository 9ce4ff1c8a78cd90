// The shortest text that makes the lexer emit a given terminal next, ignored text included.
#pragma once

#include "tables/mask_memory.hpp"

namespace spanmask {

class Speller {
 public:
  struct Goal {
    Symbol terminal;         // Or kNone, for a place where the text may end.
    u32 column = kNone;      // That a newline terminal must end at.
    bool is_deeper = false;  // Or that it must end beyond.
    u32 variant = 0;         // How many exits to pass over, each with a different guard.
  };
  struct Spelling {
    bool found;
    std::span<const char> text;
    const Exit* exit;
    const LexState* state;  // After the text.
  };

  Speller(const Grammar& grammar, const VocabularyTrie& trie, Transducer& lexer,
          Indenter& indenter);

  const Spelling& spell(const Head& head, u32 column, Goal goal);
  size_t bytes() const { return arena_.bytes(); }

 private:
  const Spelling* search(const Head& head, u32 column, Goal goal);
  // A lower bound on the bytes to the goal, or kUnbounded.
  u32 estimate(const LexState* state, const Layout& layout, Symbol terminal);

  const Grammar& grammar_;
  const VocabularyTrie& trie_;
  Transducer& lexer_;
  Indenter& indenter_;
  std::array<u8, 256> preferred_bytes_;
  Arena arena_;
  SharedMap<5, Spelling> spellings_{arena_};
};

}  // namespace spanmask
