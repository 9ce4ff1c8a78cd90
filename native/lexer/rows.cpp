// The transducer's transitions by byte. Terms read whole characters, so a character of several
// bytes passes through partial states, which only narrow down its code point.
#include "lexer/transducer.hpp"

namespace spanmask {
namespace {

using States = std::vector<const LexState*>;

class RowBuilder {
 public:
  void add(u32 byte, const LexState* target) {
    if (!target) return;
    if (targets_.back() != target) targets_.push_back(target);
    row_.column[byte] = targets_.size() - 1;
    row_.live.add(byte);
  }

  const Row* finish(Arena& arena, States successors, const LexState* after_any_wide) {
    States distinct;
    FlatMap<1, bool> seen;
    for (const LexState* state : successors) {
      if (!state) continue;
      const bool is_new = successors.size() > 32 ? seen.insert({address(state)}).second
                                                 : !std::ranges::count(distinct, state);
      if (is_new) distinct.push_back(state);
    }
    row_.targets = arena.copy(targets_).data();
    row_.successors = arena.copy(distinct);
    row_.after_any_wide = after_any_wide;
    return arena.make<Row>(row_);
  }

 private:
  Row row_{};
  States targets_{nullptr};
};

States targets_between(const WideMoves& moves, u32 first, u32 last) {
  States targets;
  const size_t end = moves.blocks->interval_of(last);
  for (size_t i = moves.blocks->interval_of(first); i <= end; ++i) {
    targets.push_back(moves.targets[moves.blocks->block_of_interval[i]]);
  }
  return targets;
}

bool all_same(const States& states) {
  return std::ranges::count(states, states[0]) == std::ssize(states);
}

}  // namespace

LexState::Partial after_lead_byte(u32 byte) {
  const u32 missing = byte < 0xE0 ? 1 : byte < 0xF0 ? 2 : 3, bits = 6 * missing;
  const u32 first = (byte & 0x3F >> missing) << bits, last = first + (1 << bits) - 1;
  const u32 shortest_form[] = {0x80, 0x800, 0x10000};
  return {nullptr, std::max(first, shortest_form[missing - 1]),
          std::min(last, byte == 0xED ? 0xD7FF : kCodePoints - 1), missing};
}

const WideMoves* Transducer::wide_moves(const WideBlocks* blocks, States targets) {
  if (all_same(targets)) {
    blocks = regex_.terms.alphabet.undivided();
    targets.resize(1);
  }
  std::vector<u64> key{address(blocks)};
  for (const LexState* target : targets) key.push_back(address(target));
  return wide_moves_.get(
      key, [&](auto) { return arena_.make<WideMoves>(blocks, arena_.copy(targets)); });
}

const LexState* Transducer::partial(const WideMoves* moves, u32 first, u32 last, u32 missing) {
  if (moves->targets.size() > 1) {
    const States targets = targets_between(*moves, first, last);
    if (all_same(targets)) moves = wide_moves(nullptr, targets);
  }
  if (moves->targets.size() == 1) {
    if (!moves->targets[0]) return nullptr;
    first &= (1 << 6 * missing) - 1;
    last &= (1 << 6 * missing) - 1;
  }
  return partials_.get({address(moves), pack(first << 2 | missing, last)}, [&] {
    LexState* state = arena_.make<LexState>();
    state->partial = {moves, first, last, missing};
    return state;
  });
}

const Row* Transducer::build_row(const LexState* state) {
  if (state->partial.moves) return build_partial_row(state);
  std::vector<u32> tests;
  regex_.add_tests(state->core.boundary.guard, tests);
  for (const LexThread& thread : state->threads) {
    regex_.add_tests(thread.term, tests);
    if (thread.condition != kAnyText) regex_.add_tests(thread.condition, tests);
    if (lexicon_.is_newline(thread.terminal)) tests.push_back('\n' | kOneCharacter);
  }
  const Partition partition = regex_.partition(std::move(tests));

  RowBuilder row;
  States successors, wide;
  for (const AsciiSet& block : partition.ascii) {
    const LexState* target = successors.emplace_back(after(state, block.first()));
    if (target) block.for_each([&](u32 byte) { row.add(byte, target); });
  }
  for (u32 character : partition.wide->representatives) wide.push_back(after(state, character));
  successors.insert(successors.end(), wide.begin(), wide.end());
  const bool uniform = all_same(wide);
  if (!uniform || wide[0]) {
    const WideMoves* moves = wide_moves(partition.wide, wide);
    const auto& leads = *leads_.get({address(moves)}, [&] {
      auto* targets = arena_.make<std::array<const LexState*, 64>>();
      for (u32 byte = 0xC2; byte <= 0xF4; ++byte) {
        const LexState::Partial lead = after_lead_byte(byte);
        (*targets)[byte - 0xC0] = partial(moves, lead.first, lead.last, lead.missing);
      }
      return targets;
    });
    for (u32 byte = 0xC2; byte <= 0xF4; ++byte) row.add(byte, leads[byte - 0xC0]);
  }
  return row.finish(arena_, successors, uniform ? wide[0] : nullptr);
}

const Row* Transducer::build_partial_row(const LexState* state) {
  const auto [moves, first, last, missing] = state->partial;
  const u32 width = 1 << 6 * (missing - 1), base = first & ~(64 * width - 1);
  RowBuilder row;
  for (u32 bits = 0; bits < 64; ++bits) {
    const u32 low = base + bits * width, high = low + width - 1;
    if (low < first || high > last) continue;
    const size_t interval = moves->blocks->interval_of(low);
    row.add(0x80 + bits, missing > 1 ? partial(moves, low, high, missing - 1)
                                     : moves->targets[moves->blocks->block_of_interval[interval]]);
  }
  return row.finish(arena_, targets_between(*moves, first, last), nullptr);
}

}  // namespace spanmask
