// Makes one verdict: runs the parser on the sequences of a spanner table, from a stack of which
// only one entry, the floor, is known.
#include <queue>

#include "tables/mask_memory.hpp"

namespace spanmask {

class MaskMemory::Probe {
 public:
  Probe(MaskMemory& memory, const LrState* state, u64 value)
      : memory_(memory), automaton_(memory.grammar_.automaton), floor_(push(state, value, {})) {}

  const Verdict* run(const Undecided& undecided) {
    if (undecided.table) open(*undecided.table, undecided.setting, floor_);
    for (const ContextDependent& sequence : undecided.sequences) resume(sequence);
    while (!tasks_.empty()) open_next();
    return finish();
  }

 private:
  struct Task {
    auto key() const { return std::tuple(table->depth, table, setting, top->state, top->value); }
    bool operator<(const Task& other) const { return key() > other.key(); }

    const Table* table;
    const Setting* setting;
    Stack top;
  };

  static Layout layout_of(const Setting* setting) { return setting ? setting->layout : Layout{}; }

  void accept(const TokenSet* tokens) {
    if (tokens) accepted_.push_back(tokens);
  }

  auto on_shift(const Table& table, const Setting* setting, const Table::Word& word) {
    return [=, this, &table, &word](const Reducer::Top& top, u64 terminals) {
      Stack below;
      for_each_bit(word.index, terminals, [&](Symbol terminal) {
        const Table::Entry& entry = table.entry(word, terminal);
        accept(entry.tokens);
        for (const Table::Ending& ending : entry.endings) {
          const LrState* state = automaton_.next(top.state, terminal);
          const auto [next, next_setting] = beyond(ending, setting, state);
          if (!next || next->entries.empty()) continue;
          if (!below) below = top.entry();
          tasks_.push({next, next_setting, push(state, 0, below)});
        }
      });
      return true;
    };
  }

  auto on_underflow(const Table& table, const Setting* setting, const Table::Word& word) {
    return [=, this, &table, &word](const Reducer::Popping& popping) {
      deferred_.push_back({&table, setting, &word, popping.action, popping.remaining, popping.value,
                           popping.terminals});
    };
  }

  const Table* child(const Table::Ending& ending, const LrState* state) {
    const LexState* start = memory_.lexer_.start(state->expected, ending.exit->boundary);
    return memory_.spanner_.child(ending.edges, start);
  }

  // The table that follows an ending, once the parser has shifted into `state`.
  std::pair<const Table*, const Setting*> beyond(const Table::Ending& ending,
                                                 const Setting* setting, const LrState* state) {
    if (!setting) return {child(ending, state), nullptr};
    Indenter::Step step{setting->layout, automaton_.rules.items[state->kernel[0] - 1],
                        setting->owed - 1};
    if (setting->owed == 0) {
      if (memory_.grammar_.lexicon.is_newline(ending.exit->terminal)) {
        needs_ = std::max(needs_, ending.column.absolute ? Setting::kLevels : Setting::kColumn);
        if (needs_ > setting->known) return {};
      }
      const auto found = memory_.indenter_.step(*ending.exit, setting->layout,
                                                ending.column.apply(setting->column));
      if (!found) return {};
      step = *found;
    }
    return {step.count ? memory_.spanner_.gate(step.extra, ending) : child(ending, state),
            memory_.setting(step.layout, setting->column, setting->known, step.count)};
  }

  void open(const Table& table, const Setting* setting, const Stack& top) {
    const auto& indentation = memory_.grammar_.lexicon.indentation;
    for (const Table::Word& word : table.words) {
      charge(2);
      u64 terminals = word.terminals;
      for (Symbol dropped : {automaton_.rules.skip(), indentation ? indentation->newline : kNone}) {
        const u64 bit = u64{1} << dropped % 64;
        if (dropped / 64 != word.index || !(terminals & bit)) continue;
        if (!memory_.indenter_.drops(dropped, layout_of(setting))) continue;
        terminals &= ~bit;
        const Table::Entry& entry = table.entry(word, dropped);
        accept(entry.tokens);
        for (const Table::Ending& ending : entry.endings) {
          tasks_.push({child(ending, top->state), setting, top});
        }
      }
      if (!(terminals &= top->state->expected[word.index])) continue;
      reducer_.feed(automaton_, top, word.index, terminals, on_shift(table, setting, word),
                    on_underflow(table, setting, word));
    }
  }

  void resume(const ContextDependent& sequence) {
    const auto& [table, setting, word, action, remaining, value, terminals] = sequence;
    charge();
    if (remaining > 1)
      return deferred_.push_back({table, setting, word, action, remaining - 1, value, terminals});
    reducer_.resume(automaton_, word->index, {&floor_, action, remaining, value, terminals},
                    on_shift(*table, setting, *word), on_underflow(*table, setting, *word));
  }

  // Shallow tables go first, so all the stacks that reach a table can be merged.
  void open_next() {
    const Task task = tasks_.top();
    std::vector<Stack> tops;
    bool on_floor = false;
    for (; !tasks_.empty() && tasks_.top().key() == task.key(); tasks_.pop()) {
      const Stack& top = tasks_.top().top;
      on_floor |= top == floor_;
      if (top != floor_) tops.push_back(top);
    }
    if (on_floor) open(*task.table, task.setting, floor_);
    if (!tops.empty()) open(*task.table, task.setting, merge(tops));
  }

  const Undecided* rest() {
    if (deferred_.empty()) return nullptr;
    std::ranges::sort(deferred_);
    std::vector<ContextDependent> sequences;
    for (ContextDependent sequence : deferred_) {
      const u64 terminals = sequence.terminals;
      if (!sequences.empty()) sequence.terminals = sequences.back().terminals;
      if (sequences.empty() || sequences.back() != sequence) {
        sequences.push_back(sequence);
        sequences.back().terminals = 0;
      }
      sequences.back().terminals |= terminals;
    }
    std::lock_guard lock(memory_.mutex_);
    return memory_.undecided_.get(
        sequences, [&](auto stored) { return memory_.arena_.make<Undecided>(stored); });
  }

  const Verdict* finish() {
    std::ranges::sort(accepted_);
    accepted_.erase(std::ranges::unique(accepted_).begin(), accepted_.end());
    std::vector<const u32*> masks;
    std::vector<u32> ids;
    for (const TokenSet* tokens : accepted_) {
      if (tokens->dense) masks.push_back(tokens->dense);
      ids.insert(ids.end(), tokens->ids.begin(), tokens->ids.end());
    }
    Arena& arena = memory_.arena_;
    return arena.make<Verdict>(arena.copy(masks), arena.copy(ids), rest(), needs_,
                               u32(accepted_.size()));
  }

  static inline thread_local Reducer thread_reducer_;

  MaskMemory& memory_;
  Automaton& automaton_;
  Reducer& reducer_ = thread_reducer_;
  const Stack floor_;
  std::priority_queue<Task> tasks_;
  std::vector<const TokenSet*> accepted_;
  std::vector<ContextDependent> deferred_;
  Setting::Knowledge needs_ = Setting::kBrackets;
};

const Verdict* MaskMemory::verdict(const Undecided* undecided, const LrState* state, u64 value) {
  return verdicts_.get({address(undecided), address(state), value},
                       [&] { return Probe(*this, state, value).run(*undecided); });
}

}  // namespace spanmask
