// Finds a short way to make an output complete: the planner names the terminals and the speller
// spells them. Where the lexer or a resolved conflict refuses a plan, it tries others nearby.
// The result depends on the head alone, never on what the tables happen to hold.
#pragma once

#include "matcher/stepper.hpp"

namespace spanmask {

class Finisher {
 public:
  // A piece of a completion is a byte, or this plus the id of a token that the grammar names.
  static constexpr u32 kFirstToken = 256;

  Finisher(Constraint& constraint, Tables& tables, const std::vector<u32>& end_tokens);

  // The one with the fewest bytes or tokens, or null if none was found.
  const Completion* in_bytes(const Configuration& configuration);
  const Completion* in_tokens(const Configuration& configuration);

  // Configurations with the same key are finished alike.
  u64 key(const Configuration& configuration) const;

 private:
  struct Progress {
    std::vector<Head> heads;
    u32 column;
    std::vector<u32> pieces;
  };
  struct Attempt {
    Progress start;
    Symbol first;  // Read before the outline, unless it is kNone.
    u32 variant;
    const Outline* outline;
  };
  struct Search;

  u64 key(const Head& head, u32 column) const;
  const Completion& finish(const Head& head, u32 column);
  const Completion* search(const Head& head, u32 column);
  void propose(Search& search, const Progress& from, const Head& head, Symbol first, u32 variant);
  void propose_all(Search& search, const Progress& from);
  // Reads the next terminal, and the indents or dedents after it. Returns how many, or 0.
  size_t advance(Progress& progress, std::span<const Symbol> terminals, u32 variant);
  const Outline& outline(const Stack& stack);
  const Completion* tokenize(const std::vector<u32>& pieces);
  bool is_end(u32 token) const { return std::ranges::count(end_tokens_, token); }

  Constraint& constraint_;
  Tables& tables_;
  const Rules& rules_;
  const std::vector<u32>& end_tokens_;
  u64 end_tokens_hash_ = 0;
  Stepper stepper_;
};

}  // namespace spanmask
