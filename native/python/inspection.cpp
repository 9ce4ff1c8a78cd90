// The automata and tables as plain Python values, for the command line and the tests. Terminals
// are indices; the two after the grammar's own are the end of the text and "ignored".
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "python/bindings.hpp"

namespace spanmask {
namespace {

// Lexer states and tables get small numbers as they are first mentioned.
template <class Item>
class Numbering {
 public:
  u32 operator()(const Item* item) {
    const auto [number, is_new] = numbers_.insert({address(item)}, items_.size());
    if (is_new) items_.push_back(item);
    return number;
  }
  const Item* at(u32 number) const { return items_.at(number); }

 private:
  FlatMap<1, u32> numbers_;
  std::vector<const Item*> items_;
};

class Inspector {
 public:
  explicit Inspector(std::shared_ptr<Constraint> constraint)
      : constraint_(std::move(constraint)),
        tables_(std::make_shared<Tables>(*constraint_->grammar, *constraint_->vocabulary)),
        automaton_(constraint_->grammar->automaton) {}

  nb::list parser_states() {
    const Rules& rules = automaton_.rules;
    nb::list result;
    for (const LrState* state : states()) {
      nb::list items, reductions;
      nb::dict transitions;
      for (u32 item : state->kernel)
        items.append(rules.describe(rules.rules[rules.rule_of_item[item]], item));
      for (const auto& move : state->transitions)
        transitions[nb::int_(move.symbol)] = move.target.load()->id;
      for (const auto& reduction : state->reductions) {
        reductions.append(nb::make_tuple(reduction.rule, listed(reduction.lookahead)));
      }
      result.append(nb::make_tuple(items, transitions, listed(state->shifts), reductions));
    }
    return result;
  }

  std::vector<std::tuple<u32, u32, u32>> resolved_conflicts() const {
    std::vector<std::tuple<u32, u32, u32>> result;
    for (const auto& [state, terminal, rule] : automaton_.resolved_conflicts())
      result.emplace_back(state, terminal, rule);
    return result;
  }

  std::string describe_rule(u32 rule) const {
    return automaton_.rules.describe(automaton_.rules.rules.at(rule));
  }
  std::vector<std::string> symbol_names() const { return automaton_.rules.names; }

  u32 start(u32 parser_state, std::optional<u32> exit) {
    const WorkLimit limit(constraint_->step_work);
    const Boundary boundary = exit ? exits_.at(*exit)->boundary : Boundary{};
    return lexer_states_(tables_->lexer.start(states().at(parser_state)->expected, boundary));
  }

  nb::tuple lexer_state(u32 number) {
    const WorkLimit limit(constraint_->step_work);
    const LexState* state = lexer_states_.at(number);
    const Row& row = tables_->lexer.row(state);
    nb::dict moves;
    nb::list exits;
    row.live.for_each([&](u32 byte) { moves[nb::int_(byte)] = lexer_states_(row[byte]); });
    for (const Exit* exit : state->exits)
      exits.append(nb::make_tuple(exit->terminal, exits_(exit)));
    const Producible& producible = tables_->lexer.producible(state);
    return nb::make_tuple(moves, exits, std::vector(producible.begin(), producible.end()),
                          state->may_end, state->partial.missing);
  }

  u32 root_table(u32 state) {
    const WorkLimit limit(constraint_->step_work);
    return spanner_tables_(tables_->spanner.root(lexer_states_.at(state)));
  }

  u32 child_table(u32 edges, u32 state) {
    const WorkLimit limit(constraint_->step_work);
    return spanner_tables_(tables_->spanner.child(edges_.at(edges), lexer_states_.at(state)));
  }

  nb::list table(u32 number) {
    nb::list entries;
    for (const Table::Entry& entry : spanner_tables_.at(number)->entries) {
      nb::list endings;
      for (const auto& ending : entry.endings)
        endings.append(nb::make_tuple(exits_(ending.exit), edges_(ending.edges)));
      entries.append(nb::make_tuple(entry.terminal, entry.tokens != nullptr, endings));
    }
    return entries;
  }

  nb::bytes table_tokens(u32 number, Symbol terminal) {
    std::vector<u32> mask(constraint_->vocabulary->words());
    for (const Table::Entry& entry : spanner_tables_.at(number)->entries) {
      if (entry.terminal == terminal && entry.tokens) entry.tokens->add_to(mask);
    }
    return nb::bytes(mask.data(), mask.size() * sizeof(u32));
  }

  nb::tuple split(u32 lexer_state, u32 parser_state) {
    const WorkLimit limit(constraint_->step_work);
    MaskMemory& memory = tables_->memory;
    const Undecided* start =
        memory.start(lexer_states_.at(lexer_state), memory.setting({}, 0, Setting::kColumn));
    const Verdict* verdict = memory.verdict(start, states().at(parser_state), 0);
    std::vector<u32> mask(constraint_->vocabulary->words());
    TokenSet{verdict->accepted_ids}.add_to(mask);
    for (const u32* dense : verdict->accepted_masks) TokenSet{{}, dense}.add_to(mask);
    size_t dependent = 0;
    for (size_t i = 0; verdict->rest && i < verdict->rest->sequences.size(); ++i) {
      dependent += std::popcount(verdict->rest->sequences[i].terminals);
    }
    return nb::make_tuple(nb::bytes(mask.data(), mask.size() * sizeof(u32)),
                          verdict->accepted_sequences, dependent);
  }

 private:
  const std::vector<const LrState*>& states() {
    if (parser_states_.empty()) parser_states_ = automaton_.all_states();
    return parser_states_;
  }

  std::vector<Symbol> listed(TerminalBits bits) const {
    std::vector<Symbol> terminals;
    for (u32 word = 0; word < automaton_.rules.terminal_words(); ++word) {
      for_each_bit(word, bits[word], [&](Symbol terminal) { terminals.push_back(terminal); });
    }
    return terminals;
  }

  std::shared_ptr<Constraint> constraint_;
  std::shared_ptr<Tables> tables_;
  Automaton& automaton_;
  std::vector<const LrState*> parser_states_;
  Numbering<LexState> lexer_states_;
  Numbering<Exit> exits_;
  Numbering<Table> spanner_tables_;
  Numbering<Edges> edges_;
};

// For each head: whether it is between terminals, the terminal that it read last (None at the
// start), the terminals that it may read now, and the hash of its stack.
nb::list describe_heads(PyMatcher& self) {
  const Matcher matcher = *PyMatcher::Use(self);
  const WorkLimit limit(matcher.constraint().step_work);
  const Rules& rules = matcher.constraint().grammar->automaton.rules;
  Stepper stepper(matcher.constraint(), matcher.tables());
  nb::list heads;
  for (const Head& head : matcher.configuration().heads) {
    const LrState* state = head.stack->state;
    const Producible& producible = matcher.tables().lexer.producible(head.lexer);
    std::vector<Symbol> wanted;
    for (Symbol terminal : producible) {
      std::vector<Stack> stacks{head.stack};
      if (!matcher.tables().indenter.drops(terminal, head.layout)) stepper.shift(stacks, terminal);
      if (!stacks.empty()) wanted.push_back(terminal);
    }
    for (const TokenTerminal& named : matcher.constraint().token_terminals) {
      if (stepper.expects(head, named.terminal)) wanted.push_back(named.terminal);
    }
    const auto last = state->id ? std::optional(rules.items[state->kernel[0] - 1]) : std::nullopt;
    heads.append(nb::make_tuple(bool(head.lexer->core.fresh), last, wanted, head.stack->hash));
  }
  return heads;
}

nb::dict table_sizes(Constraint& constraint) {
  const std::shared_ptr<Tables> tables = constraint.tables();
  nb::dict sizes;
  sizes["parser_bytes"] = constraint.grammar->automaton.bytes();
  sizes["lexer_bytes"] = tables->lexer.bytes();
  sizes["spanner_bytes"] = tables->spanner.bytes();
  sizes["spanner_tables"] = tables->spanner.table_count();
  sizes["mask_bytes"] = tables->memory.bytes();
  return sizes;
}

}  // namespace

void bind_inspection(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<Inspector>(module, "Inspector")
      .def(nb::init<std::shared_ptr<Constraint>>())
      .def("symbol_names", &Inspector::symbol_names)
      .def("describe_rule", &Inspector::describe_rule)
      .def("parser_states", &Inspector::parser_states)
      .def("resolved_conflicts", &Inspector::resolved_conflicts)
      .def("start", &Inspector::start, "parser_state"_a, "exit"_a = nb::none())
      .def("lexer_state", &Inspector::lexer_state)
      .def("root_table", &Inspector::root_table)
      .def("child_table", &Inspector::child_table)
      .def("table", &Inspector::table)
      .def("table_tokens", &Inspector::table_tokens)
      .def("split", &Inspector::split);
  module.def("describe_heads", &describe_heads);
  module.def("table_sizes", &table_sizes);
}

}  // namespace spanmask
