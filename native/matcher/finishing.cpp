// The matcher's calls that look for the end of the output.
#include "matcher/matcher.hpp"
#include "matcher/successors.hpp"

namespace spanmask {
namespace {

[[noreturn]] void no_completion() {
  throw DeadEndError(
      "there is no way to complete the output; `spanmask check` looks for dead ends");
}

// Shortening a completion takes a walk of the vocabulary for each of its tokens.
constexpr size_t kMostTokensToShorten = 256;

}  // namespace

std::string Matcher::completion() {
  if (is_complete()) return {};
  const WorkLimit limit(constraint_->step_work);
  leave_full_tables(tables_, position_.configuration);
  Finisher finisher(*constraint_, *tables_, *end_tokens_);
  const Completion* found = finisher.in_bytes(position_.configuration);
  if (!found) found = &finisher.at_any_cost(position_.configuration);
  if (!found->found) no_completion();
  for (u32 piece : found->pieces) {
    if (piece < kFirstTokenPiece) continue;
    throw DeadEndError("the output needs token " + std::to_string(piece - kFirstTokenPiece) +
                       ", which bytes cannot stand for; use completion_tokens()");
  }
  return {found->pieces.begin(), found->pieces.end()};
}

std::vector<u32> Matcher::completion_tokens() {
  if (is_complete()) return {};
  const WorkLimit limit(constraint_->step_work);
  leave_full_tables(tables_, position_.configuration);
  Finisher finisher(*constraint_, *tables_, *end_tokens_);
  const Completion* found = finisher.in_tokens(position_.configuration);
  const Plan& plan = position_.plan;
  if (plan.tokens && (!found || plan.tokens->size() - plan.next < found->tokens.size())) {
    return {plan.tokens->begin() + plan.next, plan.tokens->end()};
  }
  if (!found) found = &finisher.at_any_cost(position_.configuration);
  if (!found->found) no_completion();
  if (!found->has_tokens) throw DeadEndError("the vocabulary cannot spell the output's completion");
  return {found->tokens.begin(), found->tokens.end()};
}

// The fewest bytes need not be the fewest tokens. At each step, this takes the token after which
// the completion is shortest, if that beats the one in hand.
std::vector<u32> Matcher::shortened(std::vector<u32> tokens) {
  const VocabularyTrie& trie = *constraint_->vocabulary;
  Finisher finisher(*constraint_, *tables_, *end_tokens_);
  Configuration here = position_.configuration, next;
  for (size_t step = 0; step + 1 < tokens.size() && tokens.size() <= kMostTokensToShorten; ++step) {
    Successors successors(stepper(), finisher, *tables_, here);
    FlatMap<1, bool> tried;
    successors.walk(trie, [&](u32 index, u32 rank, u32) {
      if (is_end(trie.by_rank[rank]) || !tried.insert({index}).second) return;
      const Completion* rest = finisher.in_tokens(successors.configuration(index));
      if (!rest || step + 1 + rest->tokens.size() >= tokens.size()) return;
      tokens.resize(step);
      tokens.push_back(trie.by_rank[rank]);
      tokens.insert(tokens.end(), rest->tokens.begin(), rest->tokens.end());
    });
    stepper().read_token(here, tokens[step], next);
    std::swap(here, next);
  }
  return tokens;
}

// A token stays if the completion after it fits. So does the first token of the completion from
// here, whose rest is kept as the plan: then the next step always has a token that fits.
void Matcher::fill_mask_within(std::span<u32> mask, u64 max_tokens) {
  fill_mask(mask, true);
  if (position_.finished) return;
  std::vector<u32> own = completion_tokens();
  const WorkLimit limit(constraint_->step_work);
  const VocabularyTrie& trie = *constraint_->vocabulary;
  const Configuration& here = position_.configuration;
  Finisher finisher(*constraint_, *tables_, *end_tokens_);
  const auto with_end = [&](std::span<const u32> tokens) -> u64 {
    return tokens.size() + (!end_tokens_->empty() && (tokens.empty() || !is_end(tokens.back())));
  };
  if (with_end(own) > max_tokens) own = shortened(std::move(own));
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
    Successors successors(stepper(), finisher, *tables_, here);
    std::vector<std::optional<bool>> fits;
    successors.walk(trie, [&](u32 index, u32 first_rank, u32 end_rank) {
      if (index >= fits.size()) fits.resize(successors.size());
      if (!fits[index]) fits[index] = fits_after(successors.configuration(index));
      for (u32 rank = first_rank; *fits[index] && rank < end_rank; ++rank) keep(trie.by_rank[rank]);
    });
    for (const TokenTerminal& named : constraint_->token_terminals) {
      Configuration next{{}, here.margin};
      for (const Head& head : here.heads)
        stepper().take_token_terminal(head, named.terminal, next.heads);
      stepper().cross_parts(next.heads);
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
