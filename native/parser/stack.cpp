#include "parser/stack.hpp"

namespace spanmask {
namespace {

bool interchangeable(const Stack& left, const Stack& right) {
  return left->state == right->state && left->value == right->value &&
         std::ranges::equal(left->parents(), right->parents());
}

}  // namespace

StackEntry::StackEntry(const LrState* entry_state, u64 entry_value, Stack parent)
    : state(entry_state),
      value(entry_value),
      hash(mix(mix(parent ? parent->hash : 1, state->id), value)),
      only_(std::move(parent)) {}

StackEntry::StackEntry(const LrState* entry_state, u64 entry_value,
                       std::vector<Stack> several_parents)
    : state(entry_state),
      value(entry_value),
      hash(mix(mix(2, state->id), value)),
      several_(std::move(several_parents)) {
  for (const Stack& parent : several_) hash = mix(hash, parent->hash);
}

// A deep stack must not be freed by recursion: past some depth, parents wait in a queue that the
// outermost destructor empties.
StackEntry::~StackEntry() {
  struct Release {
    u32 depth;
    std::vector<Stack>* queue;
  };
  static constinit thread_local Release release{0, nullptr};
  Release& current = release;
  if (current.depth > 64) {
    current.queue->push_back(std::move(only_));
    std::ranges::move(several_, std::back_inserter(*current.queue));
    return;
  }
  std::vector<Stack> queue;
  if (current.depth++ == 0) current.queue = &queue;
  only_.reset();
  several_.clear();
  while (!queue.empty()) {
    const Stack next = std::move(queue.back());
    queue.pop_back();
  }
  --current.depth;
}

Stack merge(std::span<const Stack> tops) {
  if (tops.size() == 1) return tops[0];
  static thread_local FlatMap<1, u32> by_hash;
  by_hash.clear();
  std::vector<Stack> parents;
  for (const Stack& top : tops) {
    charge(1 + top->parents().size());
    for (const Stack& parent : top->parents()) {
      // Equal entries that are not interchangeable here stay apart, which is only slower.
      const auto [index, is_new] = by_hash.insert({parent->hash}, parents.size());
      if (is_new || !interchangeable(parents[index], parent)) parents.push_back(parent);
    }
  }
  if (parents.size() == tops[0]->parents().size()) return tops[0];
  return std::make_shared<const StackEntry>(tops[0]->state, tops[0]->value, std::move(parents));
}

}  // namespace spanmask
