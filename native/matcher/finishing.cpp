// The matcher's calls that look for the end of the output.
#include "matcher/finisher.hpp"
#include "matcher/matcher.hpp"

namespace spanmask {
namespace {

[[noreturn]] void no_completion() {
  throw DeadEndError("found no way to complete the output; `spanmask check` looks for dead ends");
}

// Walks the vocabulary from one configuration, and groups the tokens by where they lead.
class Successors {
 public:
  Successors(Stepper stepper, Finisher& finisher, Tables& tables, const Configuration& start,
             u64 work)
      : stepper_(stepper), finisher_(finisher), tables_(tables), work_(work) {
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
          !node.has_wide_below && node.ascii_below.within(classes_[from].loops)) {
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
    AsciiSet loops;  // The bytes seen so far to lead back here.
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
      const WorkLimit limit(work_);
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
  const u64 work_;
  std::vector<Class> classes_;
  FlatMap<1, u32> by_key_;
  FlatMap<2, u32> moves_;
  Configuration reached_;
};

}  // namespace

std::string Matcher::completion() {
  if (is_complete()) return {};
  leave_full_tables(tables_, position_.configuration);
  const Completion* found =
      Finisher(*constraint_, *tables_, *end_tokens_).in_bytes(position_.configuration);
  if (!found) no_completion();
  for (u32 piece : found->pieces) {
    if (piece < Finisher::kFirstToken) continue;
    throw DeadEndError("the output needs token " + std::to_string(piece - Finisher::kFirstToken) +
                       ", which bytes cannot stand for; use completion_tokens()");
  }
  return {found->pieces.begin(), found->pieces.end()};
}

std::vector<u32> Matcher::completion_tokens() {
  if (is_complete()) return {};
  leave_full_tables(tables_, position_.configuration);
  const Completion* found =
      Finisher(*constraint_, *tables_, *end_tokens_).in_tokens(position_.configuration);
  const Plan& plan = position_.plan;
  if (plan.tokens && (!found || plan.tokens->size() - plan.next < found->tokens.size())) {
    return {plan.tokens->begin() + plan.next, plan.tokens->end()};
  }
  if (!found) no_completion();
  return {found->tokens.begin(), found->tokens.end()};
}

// A token stays if the completion after it fits. So does the first token of the completion from
// here, whose rest is kept as the plan: then the next step always has a token that fits.
void Matcher::fill_mask_within(std::span<u32> mask, u64 max_tokens) {
  fill_mask(mask, true);
  if (position_.finished) return;
  const std::vector<u32> own = completion_tokens();
  const VocabularyTrie& trie = *constraint_->vocabulary;
  const Configuration& here = position_.configuration;
  Finisher finisher(*constraint_, *tables_, *end_tokens_);
  const auto with_end = [&](std::span<const u32> tokens) -> u64 {
    return tokens.size() + (!end_tokens_->empty() && (tokens.empty() || !is_end(tokens.back())));
  };
  u64 most = 0;
  const auto fits_after = [&](const Configuration& next) {
    const Completion* found = finisher.in_tokens(next);
    const u64 needed = found ? 1 + with_end(found->tokens) : ~u64{0};
    most = std::max(most, needed);
    return needed <= max_tokens;
  };

  const Key<1> key{finisher.key(here)};
  const u64* most_before = tables_->most_tokens_needed.find(key);
  if (!most_before || *most_before > max_tokens) {
    std::vector<u32> fitting(mask.size());
    const auto keep = [&](u32 token) { fitting[token / 32] |= 1u << token % 32; };
    Successors successors(stepper(), finisher, *tables_, here, constraint_->step_work);
    std::vector<std::optional<bool>> fits;
    successors.walk(trie, [&](u32 index, u32 first_rank, u32 end_rank) {
      if (index >= fits.size()) fits.resize(successors.size());
      if (!fits[index]) fits[index] = fits_after(successors.configuration(index));
      for (u32 rank = first_rank; *fits[index] && rank < end_rank; ++rank) keep(trie.by_rank[rank]);
    });
    for (const TokenTerminal& named : constraint_->token_terminals) {
      Configuration next{{}, here.column};
      for (const Head& head : here.heads)
        stepper().take_token_terminal(head, named.terminal, next.heads);
      Stepper::merge_heads(next.heads);
      if (!next.heads.empty() && fits_after(next)) named.add_to(fitting, trie.named);
    }
    tables_->most_tokens_needed.get(
        key, [&] { return tables_->completion_arena.make<u64>(std::max(most, u64{1})); });
    if (!own.empty() && with_end(own) <= max_tokens) keep(own[0]);
    for (size_t i = 0; max_tokens > 0 && i < end_tokens_->size(); ++i) keep((*end_tokens_)[i]);
    for (size_t word = 0; word < mask.size(); ++word) mask[word] &= fitting[word];
  }
  if (std::ranges::none_of(mask, [](u32 bits) { return bits != 0; })) {
    throw LimitError("finishing the output takes " + std::to_string(with_end(own)) +
                     " tokens with the end token, but only " + std::to_string(max_tokens) +
                     " are left");
  }
  position_.plan = {std::make_shared<const std::vector<u32>>(own), 0};
}

}  // namespace spanmask
