// Large counts. In `.{0,70000}` every character would lead to a new state with its own tables,
// though no token can tell 69,000 from 68,999. So far counts are moved up until the least is
// kOrigin, and the caller keeps the offset. One state then serves until a count comes near.
#include "lexer/transducer.hpp"

namespace spanmask {
namespace {

constexpr u32 kOrigin = 2 * kLeastMovedCount;

}  // namespace

struct LexState::Recount {
  const LexState* moved;  // Null if the state has both moved and true far counts.
  u32 distance;           // 0 if it has no far count, unless `had_offset`.
  bool had_offset;
};

template <class Change>
const LexState* Transducer::change_counts(const LexState* state, Change&& change) {
  Terms& terms = regex_.terms;
  const auto change_sequence = [&](Term term) {
    std::vector<Term> parts;
    for (; terms[term].counted && terms[term].kind == Kind::kConcat; term = terms[term].b) {
      parts.push_back(terms[term].a);
    }
    parts.push_back(term);
    Term result = kEmptyText;
    for (Term part : parts | std::views::reverse) {
      if (const Node node = terms[part]; node.counted && node.is_repeat()) {
        part = terms.repeat(node.a, change(node.b), change(node.c), node.kind == Kind::kLazyRepeat);
      }
      result = terms.concat(part, result);
    }
    return result;
  };
  Threads threads(state->threads.begin(), state->threads.end());
  for (LexThread& thread : threads) {
    const Node node = terms[thread.term];
    if (node.kind != Kind::kUnion) {
      thread.term = change_sequence(thread.term);
      continue;
    }
    std::vector<Term> branches;
    for (u32 i = 0; i < node.b; ++i) branches.push_back(change_sequence(terms.operand(node, i)));
    thread.term = terms.any_of(std::move(branches));
  }
  return intern(threads, state->core);
}

const LexState::Recount* Transducer::build_recount(const LexState* state) {
  const auto is_far = [&](u32 count) { return count != kUnbounded && count > horizon_; };
  u32 least = kUnbounded;
  bool any_moved = false;
  change_counts(state, [&](u32 count) {
    if (is_far(count)) least = std::min(least, count);
    any_moved |= is_moved(count);
    return count;
  });
  if (least == kUnbounded) return arena_.make<LexState::Recount>(state, 0u, false);
  if (any_moved && !is_moved(least)) return arena_.make<LexState::Recount>(nullptr, 0u, true);
  // This wraps around if the least count has just left the state.
  const u32 distance = kOrigin - least;
  const LexState* moved =
      change_counts(state, [&](u32 count) { return is_far(count) ? count + distance : count; });
  return arena_.make<LexState::Recount>(moved, distance, any_moved);
}

const LexState* Transducer::recount(const LexState* state, u32& offset) {
  if (!state->counted) {
    if (!state->partial.moves) offset = 0;
    return state;
  }
  for (;;) {
    const LexState::Recount& found = cached(state, state->recount, &Transducer::build_recount);
    const u32 next_offset = (found.had_offset ? offset : 0) + found.distance;
    if (found.moved && kOrigin - next_offset > horizon_) {
      offset = next_offset;
      return found.moved;
    }
    state = without_offset(state, std::exchange(offset, 0));
  }
}

const LexState* Transducer::without_offset(const LexState* state, u32 offset) {
  if (offset == 0) return state;
  std::lock_guard lock(mutex_);
  const auto restore = [&](const LexState* whole) {
    return change_counts(whole,
                         [&](u32 count) { return is_moved(count) ? count - offset : count; });
  };
  const auto [moves, first, last, missing] = state->partial;
  if (!moves) return restore(state);
  std::vector<const LexState*> targets;
  for (const LexState* target : moves->targets)
    targets.push_back(target ? restore(target) : nullptr);
  return partial(wide_moves(moves->blocks, targets), first, last, missing);
}

}  // namespace spanmask
