"""The places where the parser has more than one action."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from spanmask.analysis.automata import Automata, ParserState


@dataclass
class Conflict:
    """The same rivals in any number of parser states."""

    kind: Literal["shift/reduce", "reduce/reduce"]
    resolved: bool
    """Whether `rival` always wins, as under LALR. Otherwise the stack forks."""
    reduction: str
    rival: str
    """An item that shifts, or another rule to reduce."""
    terminals: list[str]
    states: list[int]
    example: str | None = None
    """A text after which the conflict arises."""


def find_conflicts(automata: Automata, found: list[Conflict]) -> None:
    """Adds to `found` as it goes, so that a search which is cut short keeps what it has."""
    groups: dict[tuple[int, int | None], Conflict] = {}
    listed: set[tuple[int, int | None, int]] = set()
    for number, state in enumerate(automata.parser_states):
        automata.bounds.step()
        for rule, rival, terminal in _clashes(state):
            if (rule, rival) not in groups:
                groups[rule, rival] = Conflict(
                    "shift/reduce" if rival is None else "reduce/reduce",
                    automata.form.lalr,
                    automata.describe(rule),
                    _shifter(automata, state, terminal)
                    if rival is None
                    else automata.describe(rival),
                    terminals=[],
                    states=[],
                )
                found.append(groups[rule, rival])
            conflict = groups[rule, rival]
            if (rule, rival, terminal) not in listed:
                listed.add((rule, rival, terminal))
                conflict.terminals.append(automata.names[terminal])
            if conflict.states[-1:] != [number]:
                conflict.states.append(number)


def _clashes(state: ParserState) -> Iterator[tuple[int, int | None, int]]:
    """A rule, the rule that competes with it (None for a shift), and the terminal."""
    first: dict[int, int | None] = dict.fromkeys(state.shifts)
    for rule, lookaheads in state.reductions:
        for terminal in sorted(lookaheads):
            if first.setdefault(terminal, rule) != rule:
                yield rule, first[terminal], terminal
    for rule, terminal in state.overruled:
        yield rule, first.get(terminal), terminal


def _shifter(automata: Automata, state: ParserState, terminal: int) -> str:
    rule, dot = automata.parser_state(state.transitions[terminal]).kernel[0]
    return automata.describe(rule, dot - 1)
