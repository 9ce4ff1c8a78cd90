#include "matcher/finisher.hpp"

namespace spanmask {
namespace {

constexpr u64 kBriefAttempts = 256;

template <class Measure>
const Completion* least(const std::vector<const Completion*>& found, Measure&& measure) {
  return found.empty() ? nullptr : std::ranges::min(found, {}, measure);
}

}  // namespace

Finisher::Finisher(Constraint& constraint, Tables& tables, const std::vector<u32>& end_tokens)
    : constraint_(constraint), tables_(tables), end_tokens_(end_tokens) {
  for (u32 token : end_tokens) end_tokens_hash_ = mix(end_tokens_hash_, token + 1);
}

u64 Finisher::key(const Configuration& configuration) const {
  u64 hash = end_tokens_hash_;
  for (const Head& head : configuration.heads)
    hash = mix(hash, CompletionSearch::key(head, configuration.margin));
  return hash;
}

const Completion* Finisher::in_bytes(const Configuration& configuration) {
  std::vector<const Completion*> found;
  for (const Head& head : configuration.heads) {
    const Completion& completion = finish(head, configuration.margin);
    if (completion.found) found.push_back(&completion);
  }
  return least(found, [](const Completion* completion) {
    const auto is_token = [](u32 piece) { return piece >= kFirstTokenPiece; };
    return std::pair(std::ranges::any_of(completion->pieces, is_token), completion->pieces.size());
  });
}

const Completion* Finisher::in_tokens(const Configuration& configuration) {
  std::vector<const Completion*> found;
  for (const Head& head : configuration.heads) {
    const Completion& completion = finish(head, configuration.margin);
    if (completion.has_tokens) found.push_back(&completion);
  }
  return least(found, [](const Completion* completion) { return completion->tokens.size(); });
}

const Completion& Finisher::at_any_cost(const Configuration& configuration) {
  return *tables_.completions.get({~key(configuration)}, [&] {
    try {
      return search(configuration.heads, configuration.margin, ~u64{0});
    } catch (const LimitError&) {
      exceed(
          "the search for a completion, which may not exist (`spanmask check` looks for dead "
          "ends),",
          "step_work", constraint_.step_work);
    }
  });
}

const Completion& Finisher::finish(const Head& head, Margin margin) {
  return *tables_.completions.get({mix(end_tokens_hash_, CompletionSearch::key(head, margin))},
                                  [&] { return search({&head, 1}, margin, kBriefAttempts); });
}

const Completion* Finisher::search(std::span<const Head> heads, Margin margin, u64 attempts) {
  const auto pieces =
      CompletionSearch(constraint_, tables_, end_tokens_).run(heads, margin, attempts);
  return pieces ? tokenize(*pieces) : tables_.completion_arena.make<Completion>();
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
    if (pieces[at] >= kFirstTokenPiece) {
      const u32 token = pieces[at] - kFirstTokenPiece;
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
