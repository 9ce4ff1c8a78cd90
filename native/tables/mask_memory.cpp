#include "tables/mask_memory.hpp"

#include "support/vectors.hpp"

namespace spanmask {
namespace {

// Storing a union costs about as much as making it this many times.
constexpr u32 kUsesBeforeStoring = 3;
constexpr size_t kCheapIds = 192;

}  // namespace

const Setting* MaskMemory::setting(Layout layout, u32 column, Setting::Knowledge known, u32 owed) {
  if (!grammar_.lexicon.indentation) return nullptr;
  // No token closes more brackets than it has bytes.
  layout.brackets = std::min(layout.brackets, 2 * trie_.longest + 1);
  if (known < Setting::kLevels) layout.levels = nullptr;
  if (known < Setting::kColumn) column = 0;
  const Key<3> key{address(layout.levels), pack(layout.brackets, column), pack(owed, known)};
  return settings_.get(key, [&] { return arena_.make<Setting>(layout, column, owed, known); });
}

const Undecided* MaskMemory::start(const LexState* state, const Setting* known) {
  return starts_.get({address(state), address(known)}, [&] {
    return arena_.make<Undecided>(std::span<const ContextDependent>(), spanner_.root(state), known);
  });
}

bool MaskMemory::collect(const Head& head, u32 column, bool may_build, Verdicts& verdicts) {
  struct Scratch {
    std::vector<std::pair<const Undecided*, const StackEntry*>> branches;
    FlatMap<2, bool> seen;
  };
  static thread_local Scratch scratch;
  const size_t earlier = verdicts.size();
  for (Setting::Knowledge known = Setting::kBrackets;;) {
    const Setting* given = setting(head.layout, column, known);
    const Undecided* undecided =
        may_build ? start(head.lexer, given) : starts_.find({address(head.lexer), address(given)});
    if (!undecided) return false;
    bool forked = false;
    for (const StackEntry* entry = head.stack.get();;) {
      const Register* counter = entry->state->counter;
      const u64 value = counter ? counter->representative(entry->value, trie_.longest) : 0;
      const Verdict* found =
          may_build ? verdict(undecided, entry->state, value)
                    : verdicts_.find({address(undecided), address(entry->state), value});
      if (!found) return false;
      if (found->needs > known) {
        known = found->needs;
        verdicts.resize(earlier);
        break;
      }
      if (!found->accepted_ids.empty() || !found->accepted_masks.empty()) verdicts.push_back(found);
      const auto parents = found->rest ? entry->parents() : std::span<const Stack>();
      if (!forked && parents.size() <= 1) {
        if (parents.empty()) return true;
        undecided = found->rest;
        entry = parents[0].get();
        continue;
      }
      auto& [branches, seen] = scratch;
      if (!std::exchange(forked, true)) {
        branches.clear();
        seen.clear();
      }
      charge(parents.size());
      for (const Stack& parent : parents) {
        if (!seen.insert({address(found->rest), address(parent.get())}).second) continue;
        branches.emplace_back(found->rest, parent.get());
      }
      if (branches.empty()) return true;
      std::tie(undecided, entry) = branches.back();
      branches.pop_back();
    }
  }
}

bool MaskMemory::fill(std::span<const Head> heads, u32 column, std::span<u32> mask, bool may_build,
                      bool& any_token) {
  static thread_local Verdicts scratch;
  Verdicts& verdicts = scratch;
  verdicts.clear();
  for (const Head& head : heads) {
    if (!collect(head, column, may_build, verdicts)) return false;
  }
  std::ranges::sort(verdicts);
  verdicts.erase(std::ranges::unique(verdicts).begin(), verdicts.end());
  any_token = !verdicts.empty();
  unite(verdicts, mask);
  return true;
}

void MaskMemory::unite(const Verdicts& verdicts, std::span<u32> mask) {
  size_t masks = 0, ids = 0;
  u64 hash = 0;
  for (const Verdict* part : verdicts) {
    masks += part->accepted_masks.size();
    ids += part->accepted_ids.size();
    hash = mix(hash, address(part));
  }
  const Union* known = nullptr;
  if (masks > 1 || ids > kCheapIds) {
    known =
        unions_.get({hash}, [&] { return arena_.make<Union>(arena_.copy(verdicts), 0u, nullptr); });
    if (!std::ranges::equal(known->verdicts, verdicts)) {
      known = nullptr;
    } else if (const u32* stored = known->mask.load(std::memory_order_acquire)) {
      std::memcpy(mask.data(), stored, mask.size_bytes());
      return;
    }
  }

  if (masks == 0) std::ranges::fill(mask, 0);
  const u32* first = nullptr;
  for (const Verdict* part : verdicts) {
    for (const u32* dense : part->accepted_masks) {
      if (!first) std::memcpy(mask.data(), first = dense, mask.size_bytes());
      if (dense != first) or_words(mask, dense);
    }
  }
  for (const Verdict* part : verdicts) TokenSet{part->accepted_ids}.add_to(mask);

  if (known && known->uses.fetch_add(1, std::memory_order_relaxed) + 1 == kUsesBeforeStoring) {
    std::lock_guard lock(mutex_);
    known->mask.store(masks_.get(mask, [](std::span<u32> stored) { return stored.data(); }),
                      std::memory_order_release);
  }
}

}  // namespace spanmask
