"""From shapes to the common form.

Each string, number and key is one terminal, and whitespace belongs to the punctuation. Members
are joined left-linearly, so the stack stays flat: a `ready` nonterminal ends in a bracket or
comma, and an `after` nonterminal in a member.
"""

import functools
from collections.abc import Hashable

from spanmask.grammar.form import Check, Form
from spanmask.grammar.json_schema import numbers, strings
from spanmask.grammar.json_schema.arrays import array_machine
from spanmask.grammar.json_schema.machine import Machine, Member, Run
from spanmask.grammar.json_schema.members import Members
from spanmask.grammar.json_schema.numbers import Numbers
from spanmask.grammar.json_schema.objects import extra_keys, object_machine
from spanmask.grammar.json_schema.shapes import CONSTANTS, NEVER, Arrays, Objects, Schema
from spanmask.grammar.json_schema.strings import Strings, one_of, quoted
from spanmask.grammar.pattern import MAX_COUNT, Pattern, repeat, sequence, words
from spanmask.limits import exceeded


@functools.lru_cache(maxsize=16)
def _punctuation(max_whitespace: int | None) -> dict[str, Pattern]:
    """An empty array or object is one terminal, so that its gap is capped once."""
    gap = repeat(one_of(" \t\n\r"), 0, max_whitespace)
    layouts = ("{ ", " }", "{ }", "[ ", " ]", "[ ]", " , ", " : ")
    return {
        layout.replace(" ", ""): (
            layout.replace(" ", "")
            if max_whitespace == 0
            else sequence(*(gap if character == " " else character for character in layout))
        )
        for layout in layouts
    }


class Lowering:
    def __init__(self, members: Members) -> None:
        self._members = members
        self._job = members.algebra.job
        self._form = Form()
        self._punctuation = _punctuation(self._job.options.max_whitespace)
        self._values: dict[Schema, int] = {}
        self._terminals: dict[Hashable, int] = {}
        self._keys: dict[str, int] = {}
        self._containers: dict[Arrays | Objects, int] = {}
        self._pending: list[Arrays | Objects] = []

    def form(self, schema: Schema) -> Form:
        """The schema must have a value."""
        form = self._form
        form.start = form.nonterminal("start")
        form.rules.append((form.start, self._value(schema)))
        while self._pending:
            shape = self._pending.pop()
            if isinstance(shape, Arrays):
                self._array(self._containers[shape], shape)
            else:
                self._object(self._containers[shape], shape)
        if sum(map(len, form.rules)) > self._job.limits.grammar_size:
            raise exceeded(self._job.limits, "grammar_size", "the grammar of the schema")
        return form

    def _mark(self, text: str) -> int:
        if text not in self._terminals:
            self._terminals[text] = self._form.terminal(f"'{text}'", self._punctuation[text])
        return self._terminals[text]

    def _key(self, name: str) -> int:
        if name not in self._keys:
            text = quoted(name)
            self._keys[name] = self._form.terminal(text, text)
        return self._keys[name]

    def _scalar(self, shape: int | Strings | Numbers) -> int:
        symbol = self._terminals.get(shape)
        if symbol is None:
            if isinstance(shape, Strings):
                symbol = self._form.terminal("STRING", strings.spelled(shape))
            elif isinstance(shape, Numbers):
                name = "INTEGER" if shape.integer else "NUMBER"
                symbol = self._form.terminal(name, numbers.spelled(shape))
            else:
                texts = [text for bit, text in CONSTANTS.items() if shape & bit]
                symbol = self._form.terminal("|".join(texts), words(texts))
            self._terminals[shape] = symbol
        return symbol

    def _container(self, shape: Arrays | Objects) -> int:
        if shape not in self._containers:
            name = "array" if isinstance(shape, Arrays) else "object"
            self._containers[shape] = self._form.nonterminal(name)
            self._pending.append(shape)
        return self._containers[shape]

    def _value(self, schema: Schema) -> int:
        symbol = self._values.get(schema)
        if symbol is None:
            cases = self._members.inhabited_cases(schema)
            symbols = [self._scalar(cases.constants)] if cases.constants else []
            symbols += map(self._scalar, cases.strings + cases.numbers)
            symbols += map(self._container, cases.arrays + cases.objects)
            if len(symbols) == 1:
                symbol = symbols[0]
            else:
                symbol = self._form.nonterminal("value")
                self._form.rules += [(symbol, each) for each in symbols]
            self._values[schema] = symbol
        return symbol

    def _symbols(self, move: Member | Run) -> tuple[int, ...]:
        if isinstance(move, Member):
            if move.key is None:
                return (self._value(move.value),)
            key = self._key(move.key) if isinstance(move.key, str) else self._scalar(move.key)
            return (key, self._mark(":"), self._value(move.value))
        form, bodies = self._form, [self._symbols(member) for member in move.members]
        item = bodies[0][0]
        if len(bodies) > 1 or len(bodies[0]) > 1:
            item = form.nonterminal("member")
            form.rules += [(item, *body) for body in bodies]
        separator = () if move.high == 1 else (self._mark(","),)
        return (form.repeat("members", item, move.low, move.high, separator),)

    def _array(self, symbol: int, shape: Arrays) -> None:
        if shape.prefix or shape.contains or shape.unique:
            self._machine(symbol, "[]", array_machine(shape, self._members))
            return
        if not shape.low:
            self._form.rules.append((symbol, self._mark("[]")))
        if shape.high != 0 and self._members.has_value(shape.rest):
            high = shape.high and min(shape.high, MAX_COUNT)
            items = self._symbols(Run((Member(None, shape.rest),), shape.low, high))
            self._form.rules.append((symbol, self._mark("["), *items, self._mark("]")))

    def _object(self, symbol: int, shape: Objects) -> None:
        named, required = shape.named, shape.required
        placed = shape.order if self._job.options.key_order == "declared" else ()
        if (
            shape.witnesses
            or shape.low > len(required)
            or shape.high is not None
            or (
                len(named) > len(placed)
                and any(named[n] is not NEVER for n in named.keys() - placed)
            )
        ):
            self._machine(symbol, "{}", object_machine(shape, self._members))
            return
        # The same rules as from a machine, in a third of the time.
        form, rules, has_value = self._form, self._form.rules, self._members.has_value
        names = [name for name in placed if has_value(named[name])]
        extras = extra_keys(shape, self._members)
        self._job.spend(2 * len(names))
        if not required:
            rules.append((symbol, self._mark("{}")))
        if not names and not extras:
            return
        ready, colon, closing = self._mark("{"), self._mark(":"), self._mark("}")
        comma = self._mark(",") if extras or len(names) > 1 else 0
        missing = len(required)
        for name in names:
            after = form.nonterminal("after")
            rules.append((after, ready, self._key(name), colon, self._value(named[name])))
            missing -= name in required
            if not missing:
                rules.append((symbol, after, closing))
            if extras or name is not names[-1]:
                skipped, ready = ready, form.nonterminal("ready")
                rules.append((ready, after, comma))
                if name not in required:
                    rules.append((ready, skipped))
        if extras:
            after, again = form.nonterminal("after"), form.nonterminal("ready")
            rules += [(after, again, *self._symbols(extra.member)) for extra in extras]
            rules += ((again, ready), (again, after, comma), (symbol, after, closing))

    def _machine(self, symbol: int, brackets: str, machine: Machine | None) -> None:
        assert machine is not None, "only shapes with a value are lowered"
        form, moves, needed = self._form, machine.moves, machine.required_flags
        if machine.ends[0] and not needed:
            form.rules.append((symbol, self._mark(brackets)))
        if not moves[0]:
            return
        flagged = any(isinstance(move, Member) and move.flag for each in moves for move, _ in each)
        register = form.register(goal=needed, flags=True) if flagged else None

        def tested(source: int, check: Check) -> int:
            if not check.low and not check.high:
                return source
            passed = form.nonterminal("tested", register)
            form.checked_rule((passed, source), check)
            return passed

        ready = {at: form.nonterminal("ready", register) for at, each in enumerate(moves) if each}
        after: dict[int, int] = {}
        form.rules.append((ready[0], self._mark(brackets[0])))
        for state in ready:
            for move, target in moves[state]:
                if move is None:
                    form.rules.append((ready[target], ready[state]))
                    continue
                if target not in after:
                    after[target] = form.nonterminal("after", register)
                flag = move.flag if isinstance(move, Member) else 0
                rule = (after[target], tested(ready[state], Check(0, flag)), *self._symbols(move))
                if flag:
                    form.checked_rule(rule, Check(0, 0, add=flag))
                else:
                    form.rules.append(rule)
        for state, member in after.items():
            if machine.ends[state]:
                closing = self._mark(brackets[1])
                form.rules.append((symbol, tested(member, Check(needed, 0)), closing))
            if state in ready:
                more = tested(member, Check(0, machine.flags_ahead(state)))
                form.rules.append((ready[state], more, self._mark(",")))
