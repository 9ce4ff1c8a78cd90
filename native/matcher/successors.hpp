#pragma once

#include "matcher/finisher.hpp"

namespace spanmask {

// Walks the vocabulary from one configuration, and groups the tokens by where they lead.
class Successors {
 public:
  Successors(Stepper stepper, Finisher& finisher, Tables& tables, const Configuration& start)
      : stepper_(stepper), finisher_(finisher), tables_(tables) {
    intern(start);
  }

  // Calls `visit(class, first_rank, end_rank)`.
  template <class Visit>
  void walk(const VocabularyTrie& trie, Visit&& visit) {
    std::vector<std::pair<u32, u32>> waiting;
    for (u32 root : trie.roots) waiting.emplace_back(root, 0);
    while (!waiting.empty()) {
      const auto [index, from] = waiting.back();
      waiting.pop_back();
      const TrieNode& node = trie.nodes[index];
      if (node.first_rank < node.first_rank_below)
        visit(from, node.first_rank, node.first_rank_below);
      if (node.children > 1 && node.length_below != VocabularyTrie::kIrregular &&
          node.below.within(classes_[from].loops)) {
        visit(from, node.first_rank_below, node.end_rank);
        continue;
      }
      for (u32 child = node.first_child; child < node.first_child + node.children; ++child) {
        if (const u32 to = next(from, trie.bytes[child]); to != kDead)
          waiting.emplace_back(child, to);
      }
    }
  }

  const Configuration& configuration(u32 index) const { return classes_[index].configuration; }
  size_t size() const { return classes_.size(); }

 private:
  static constexpr u32 kDead = kNone;

  struct Class {
    Configuration configuration;
    std::vector<const Row*> rows;
    ByteSet live;
    LeadSet loops;  // The bytes seen so far to lead back here.
  };

  u32 intern(const Configuration& reached) {
    const auto [index, is_new] = by_key_.insert({finisher_.key(reached)}, classes_.size());
    if (is_new) {
      Class& added = classes_.emplace_back(Class{reached, {}, {}, {}});
      for (const Head& head : reached.heads) {
        added.live |= added.rows.emplace_back(&tables_.lexer.row(head.lexer))->live;
      }
    }
    return index;
  }

  u32 next(u32 from, u8 byte) {
    if (!classes_[from].live.has(byte)) return kDead;
    // Bytes that every head treats alike lead to the same class, but whitespace moves the column.
    u64 likeness = byte <= ' ' ? byte : 0;
    for (const Row* row : classes_[from].rows) likeness = mix(likeness, row->column[byte]);
    const u32* known = moves_.find({from, likeness});
    if (!known) {
      charge(4);
      const char text = static_cast<char>(byte);
      stepper_.read(classes_[from].configuration, {&text, 1}, reached_);
      const u32 to = reached_.heads.empty() ? kDead : intern(reached_);
      known = &moves_.insert({from, likeness}, to).first;
    }
    if (*known == from && byte < 128) classes_[from].loops.add(byte);
    return *known;
  }

  Stepper stepper_;
  Finisher& finisher_;
  Tables& tables_;

  std::vector<Class> classes_;
  FlatMap<1, u32> by_key_;
  FlatMap<2, u32> moves_;
  Configuration reached_;
};

}  // namespace spanmask
