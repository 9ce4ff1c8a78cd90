// A grammar joined with a vocabulary, and everything that is filled on demand for the pair.
#pragma once

#include "completion/planner.hpp"
#include "completion/speller.hpp"
#include "tables/mask_memory.hpp"

namespace spanmask {

// The terminals that finish a stack; none if it cannot be finished.
struct Outline {
  u64 cost;
  std::span<const Symbol> terminals;
};

struct Completion {
  bool found;
  bool spelled_singly;  // Each piece is a token that does not end the output.
  std::span<const u32> pieces;
};

// The fewest tokens for a completion, if the vocabulary can spell it.
using CompletionTokens = std::optional<std::span<const u32>>;

// Nothing in here is freed alone. Past the memory budget a new generation takes over, and this
// one goes when the last matcher has moved on from it.
struct Tables {
  Tables(Grammar& grammar, const VocabularyTrie& trie)
      : lexer(grammar, trie.longest),
        indenter(grammar),
        spanner(grammar, trie, lexer),
        memory(grammar, trie, lexer, indenter, spanner),
        speller(grammar, trie, lexer, indenter) {}

  size_t bytes() const {
    return lexer.bytes() + indenter.bytes() + spanner.bytes() + memory.bytes() + speller.bytes() +
           completion_arena.bytes();
  }

  Transducer lexer;
  Indenter indenter;
  SpannerTable spanner;
  MaskMemory memory;

  // These go by the hashes of stacks. They only narrow masks, and never widen one.
  Speller speller;
  Arena completion_arena;
  SharedMap<1, Outline> outlines{completion_arena};
  SharedMap<1, Completion> completions{completion_arena};
  SharedMap<1, CompletionTokens> completion_tokens{completion_arena};
  SharedMap<1, u64> most_tokens_needed{completion_arena};
};

// A terminal that is one whole token.
struct TokenTerminal {
  bool matches(u32 token) const { return std::ranges::binary_search(ids, token) != negated; }
  void add_to(std::span<u32> mask, u32 token_count) const;

  Symbol terminal;
  std::vector<u32> ids;
  bool negated;
};

class Constraint {
 public:
  Constraint(std::shared_ptr<Grammar> shared_grammar, std::shared_ptr<const VocabularyTrie> trie,
             std::vector<TokenTerminal> tokens, u64 work_limit, u64 byte_budget)
      : grammar(std::move(shared_grammar)),
        vocabulary(std::move(trie)),
        token_terminals(std::move(tokens)),
        step_work(work_limit),
        table_bytes(byte_budget),
        tables_(std::make_shared<Tables>(*grammar, *vocabulary)) {}

  bool is_full(const Tables& tables) const { return tables.bytes() > table_bytes; }

  // The current generation, which is a new one if the last is full.
  std::shared_ptr<Tables> tables() {
    std::lock_guard lock(mutex_);
    if (is_full(*tables_)) tables_ = std::make_shared<Tables>(*grammar, *vocabulary);
    return tables_;
  }

  const TokenTerminal* token_terminal(Symbol terminal) const;
  const Planner& planner();

  size_t bytes() {
    std::lock_guard lock(mutex_);
    return tables_->bytes() + grammar->automaton.bytes();
  }

  const std::shared_ptr<Grammar> grammar;
  const std::shared_ptr<const VocabularyTrie> vocabulary;
  const std::vector<TokenTerminal> token_terminals;
  const u64 step_work, table_bytes;

 private:
  std::mutex mutex_, planner_mutex_;
  std::shared_ptr<Tables> tables_;
  std::optional<Planner> planner_;
};

}  // namespace spanmask
