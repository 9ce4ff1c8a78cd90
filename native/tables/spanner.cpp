#include "tables/spanner.hpp"

#include "support/vectors.hpp"

namespace spanmask {

void TokenSet::add_to(std::span<u32> mask) const {
  if (dense) or_words(mask, dense);
  for (u32 id : ids) mask[id / 32] |= 1u << id % 32;
}

ColumnChange ColumnChange::of(std::string_view bytes, u32 tab_width) {
  ColumnChange change;
  for (char byte : bytes) {
    if (byte == '\n') change = {true, 0};
    change.width += byte == ' ' ? 1 : byte == '\t' ? tab_width : 0;
  }
  return change;
}

// Runs the lexer over part of the trie. It skips a subtree in two cases: the state tolerates all
// the text below, or an earlier walk came to the same node in the same state.
class SpannerTable::Walk {
 public:
  explicit Walk(SpannerTable& owner) : owner_(owner), trie_(owner.trie_), lexer_(owner.lexer_) {}

  void from(u32 index, const LexState* state) {
    enter(index, state);
    while (!frames_.empty()) {
      Frame& frame = frames_.back();
      if (frame.child == frame.end) {
        leave();
        continue;
      }
      const u32 child = frame.child++;
      const u8 byte = trie_.bytes[child];
      for (const Exit* exit : frame.exits) {
        if (exit->followers.has(byte)) crossings_.push_back({exit, child});
      }
      if (const LexState* next = (*frame.row)[byte]) enter(child, next);
    }
    charge((visited_ - std::exchange(charged_, visited_)) / 16);
  }

  Piece found() const { return {ranges_, crossings_}; }

 private:
  static constexpr u32 kPieceDepth = 2, kPieceTokens = 8, kPieceWork = 24;

  struct Frame {
    const Row* row;
    std::span<const Exit* const> exits;
    u32 child, end;
  };
  // A subtree that is being walked and may be worth remembering.
  struct Recording {
    Key<2> key;
    size_t frames, ranges, crossings, visited;
    u32 end;  // Of the last range before it.
  };

  void add(const Range& range) {
    if (!ranges_.empty() && ranges_.back().end == range.first &&
        ranges_.back().producible == range.producible) {
      ranges_.back().end = range.end;
    } else {
      ranges_.push_back(range);
    }
  }

  void enter(u32 index, const LexState* state) {
    const TrieNode& node = trie_.nodes[index];
    ++visited_;
    if (node.first_rank_below > node.first_rank) {
      add({node.first_rank, node.first_rank_below, &lexer_.producible(state)});
    }
    if (node.children == 0) return;
    const u32 tokens_below = node.end_rank - node.first_rank_below;
    if (tokens_below > 1 && node.length_below != VocabularyTrie::kIrregular) {
      const Tolerance& tolerance = lexer_.tolerance(state);
      if (node.length_below <= tolerance.length && node.ascii_below.within(tolerance.ascii) &&
          (tolerance.wide || !node.has_wide_below) && tolerance.producible) {
        return add({node.first_rank_below, node.end_rank, tolerance.producible});
      }
    }
    if (node.depth > 0 && node.depth <= kPieceDepth && tokens_below >= kPieceTokens) {
      const Key<2> key{index, address(state)};
      if (const Piece* piece = owner_.pieces_.find(key)) return replay(*piece);
      recordings_.push_back({key, frames_.size(), ranges_.size(), crossings_.size(), visited_,
                             ranges_.empty() ? 0 : ranges_.back().end});
    }
    // At a root no byte has been read, and the matcher has already taken the state's exits.
    const auto exits = node.depth > 0 ? state->exits : std::span<const Exit* const>();
    frames_.push_back(
        {&lexer_.row(state), exits, node.first_child, node.first_child + node.children});
    visited_ += node.children / 4;
  }

  void replay(const Piece& piece) {
    if (!piece.ranges.empty()) {
      add(piece.ranges[0]);
      ranges_.insert(ranges_.end(), piece.ranges.begin() + 1, piece.ranges.end());
    }
    crossings_.insert(crossings_.end(), piece.crossings.begin(), piece.crossings.end());
    visited_ += (piece.ranges.size() + piece.crossings.size()) / 4;
  }

  void leave() {
    frames_.pop_back();
    if (recordings_.empty() || recordings_.back().frames != frames_.size()) return;
    const Recording recording = recordings_.back();
    recordings_.pop_back();
    if (visited_ - recording.visited < kPieceWork) return;
    // The subtree's first range may have been joined to the one before it.
    const bool joined = recording.ranges > 0 && ranges_[recording.ranges - 1].end != recording.end;
    Arena& arena = owner_.arena_;
    const auto ranges = arena.copy(std::span(ranges_).subspan(recording.ranges - joined));
    if (joined) ranges[0].first = recording.end;
    const auto crossings = arena.copy(std::span(crossings_).subspan(recording.crossings));
    owner_.pieces_.insert(recording.key, arena.make<Piece>(ranges, crossings));
  }

  SpannerTable& owner_;
  const VocabularyTrie& trie_;
  Transducer& lexer_;
  std::vector<Frame> frames_;
  std::vector<Recording> recordings_;
  std::vector<Range> ranges_;
  std::vector<Crossing> crossings_;
  size_t visited_ = 0, charged_ = 0;
};

const Table* SpannerTable::table(const Edges* edges, const LexState* state) {
  return tables_.get({address(edges), address(state)}, [&] {
    Walk walk(*this);
    const Row& row = lexer_.row(state);
    if (edges) {
      charge(edges->nodes.size() / 64);
      for (u32 node : edges->nodes) {
        if (const LexState* next = row[trie_.bytes[node]]) walk.from(node, next);
      }
    } else if (row.live.any()) {
      for (u32 root : trie_.roots) walk.from(root, state);
    }
    ++table_count_;
    return assemble(walk.found(), edges ? edges->least_depth : 0);
  });
}

const Table* SpannerTable::assemble(const Piece& found, u32 depth) {
  struct Group {
    Symbol terminal;
    std::vector<u32> bounds;
    std::vector<Table::Ending> endings;
  };
  std::vector<Group> groups;
  static thread_local FlatMap<2, u32> index_of;
  index_of.clear();
  const auto group_of = [&](Symbol terminal) -> Group& {
    const auto [index, is_new] = index_of.insert({terminal, 0}, groups.size());
    return is_new ? groups.emplace_back(Group{terminal, {}, {}}) : groups[index];
  };

  Group* last = nullptr;
  size_t work = 0;
  for (const Range& range : found.ranges) {
    work += range.producible->size();
    for (Symbol terminal : *range.producible) {
      if (!last || last->terminal != terminal) last = &group_of(terminal);
      std::vector<u32>& bounds = last->bounds;
      if (!bounds.empty() && bounds.back() == range.first) {
        bounds.back() = range.end;
      } else {
        bounds.push_back(range.first);
        bounds.push_back(range.end);
      }
    }
  }
  charge(1 + work / 8);

  std::vector<std::pair<Table::Ending, std::vector<u32>>> endings;
  for (const auto [exit, node] : found.crossings) {
    ColumnChange column;
    if (grammar_.lexicon.is_newline(exit->terminal)) {
      const std::string_view path = trie_.path(trie_.nodes[node]);
      column = ColumnChange::of(path.substr(0, path.size() - 1),
                                grammar_.lexicon.indentation->tab_width);
    }
    const auto [index, is_new] =
        index_of.insert({address(exit), pack(1 + column.absolute, column.width)}, endings.size());
    if (is_new) endings.push_back({{exit, nullptr, column}, {}});
    endings[index].second.push_back(node);
  }
  for (auto& [ending, nodes] : endings) {
    // Nested edges can lead two walks to the same place.
    if (depth > 0) {
      std::ranges::sort(nodes, {},
                        [&](u32 node) { return pack(trie_.nodes[node].first_rank, node); });
      nodes.erase(std::ranges::unique(nodes).begin(), nodes.end());
    }
    ending.edges = intern(nodes);
    group_of(ending.exit->terminal).endings.push_back(ending);
  }

  std::vector<Table::Entry> entries;
  for (Group& group : groups) {
    entries.push_back({group.terminal, from_ranks(group.bounds), arena_.copy(group.endings)});
  }
  std::ranges::sort(entries, {}, &Table::Entry::terminal);
  return make_table(entries, depth);
}

const Table* SpannerTable::make_table(const std::vector<Table::Entry>& entries, u32 depth) {
  std::vector<Table::Word> words;
  for (u32 i = 0; i < entries.size(); ++i) {
    const u32 index = entries[i].terminal / 64;
    if (words.empty() || words.back().index != index) words.push_back({index, i, 0});
    words.back().terminals |= u64{1} << entries[i].terminal % 64;
  }
  return arena_.make<Table>(arena_.copy(entries), arena_.copy(words), depth);
}

const Table* SpannerTable::gate(Symbol terminal, const Table::Ending& ending) {
  return gates_.get({terminal, address(ending.edges), address(ending.exit)}, [&] {
    return make_table({{terminal, nullptr, arena_.copy(std::span(&ending, 1))}},
                      ending.edges->least_depth);
  });
}

const Edges* SpannerTable::intern(const std::vector<u32>& nodes) {
  std::lock_guard lock(mutex_);
  return edges_.get(nodes, [&](std::span<u32> stored) {
    u32 depth = kUnbounded;
    u32 length = 0;
    bool has_line_break = false;
    for (u32 node : stored) {
      depth = std::min(depth, trie_.nodes[node].depth);
      length = std::max<u32>(length, trie_.nodes[node].length_below);
      has_line_break |= trie_.bytes[node] == '\n' || trie_.nodes[node].ascii_below.has('\n');
    }
    return arena_.make<Edges>(stored, depth,
                              length == VocabularyTrie::kIrregular ? trie_.longest : length + 1,
                              has_line_break);
  });
}

const TokenSet* SpannerTable::from_ranks(std::vector<u32>& bounds) {
  if (bounds.empty()) return nullptr;
  // Edges that lie under one another give ranges that overlap.
  if (std::ranges::adjacent_find(bounds, std::greater_equal{}) != bounds.end()) {
    std::vector<u64> ranges;
    for (size_t i = 0; i < bounds.size(); i += 2) ranges.push_back(pack(bounds[i], bounds[i + 1]));
    std::ranges::sort(ranges);
    bounds.clear();
    for (u64 range : ranges) {
      const u32 first = range >> 32, end = static_cast<u32>(range);
      if (!bounds.empty() && first <= bounds.back()) {
        bounds.back() = std::max(bounds.back(), end);
      } else {
        bounds.insert(bounds.end(), {first, end});
      }
    }
  }
  size_t count = 0;
  for (size_t i = 0; i < bounds.size(); i += 2) count += bounds[i + 1] - bounds[i];
  if (count <= sparse_limit()) {
    const std::span<u32> ids = arena_.array<u32>(count);
    auto next = ids.begin();
    for (size_t i = 0; i < bounds.size(); i += 2) {
      next = std::copy(&trie_.by_rank[bounds[i]], trie_.by_rank.data() + bounds[i + 1], next);
    }
    return arena_.make<TokenSet>(ids);
  }
  {
    std::lock_guard lock(mutex_);
    if (const TokenSet* known = dense_sets_.find(bounds)) return known;
  }
  const std::span<u32> mask = arena_.array<u32>(trie_.words(), 64);
  trie_.fill(bounds, mask);
  std::lock_guard lock(mutex_);
  return dense_sets_.get(
      bounds, [&](auto) { return arena_.make<TokenSet>(std::span<const u32>(), mask.data()); });
}

}  // namespace spanmask
