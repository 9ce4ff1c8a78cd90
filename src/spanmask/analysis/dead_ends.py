"""Texts that the masks allow, and that nothing completes.

A mask looks one terminal ahead, so it can lead to a place where the lexer cannot produce what the
parser needs, or where a resolved conflict has cut off every way to the end. The automata suggest
such texts, a few random walks add others, and a real matcher decides.
"""

import bisect
import random
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, TypeAlias

from spanmask._native import Matcher, finds_completion
from spanmask.analysis.automata import Automata
from spanmask.analysis.bounds import Bounds
from spanmask.analysis.examples import Examples
from spanmask.analysis.lexer_survey import LexerSurvey
from spanmask.analysis.texts import TextReader, allowed_tokens
from spanmask.errors import LimitError

MOST_DEAD_ENDS = 50
_WALKS, _WALK_LENGTH = 100, 24
_ATTEMPTS_TO_FINISH = 512


Suspect: TypeAlias = tuple[str, int | None, frozenset[int]]
"""A text, its last terminal, and the terminals that cannot follow."""


class DeadEnd(NamedTuple):
    example: str
    after: str | None
    """The example's last terminal."""
    needs: list[str]
    """What the lexer cannot produce next. Empty if the lexer is not known to be the cause."""
    mask_is_empty: bool
    """Otherwise the text can grow, but no way to finish it was found."""


def find_dead_ends(
    automata: Automata, survey: LexerSurvey, examples: Examples, reader: TextReader
) -> Iterator[DeadEnd]:
    tried: set[str] = set()
    causes: set[tuple[int | None, frozenset[int]]] = set()
    dead_prefixes: list[bytes] = []

    def suspects() -> Iterator[Suspect]:
        yield from _after_guards(automata, survey, examples)
        yield from _on_the_way(automata, examples)
        # Walks would mostly meet the same causes again, and could not name them.
        if not dead_prefixes:
            yield from islice(_walks(reader, automata.bounds), 1)

    for text, after, needs in suspects():
        data = text.encode()
        if text in tried or (needs and (after, needs) in causes):
            continue
        tried.add(text)
        if data.startswith(tuple(dead_prefixes)):
            continue
        matcher, length = reader.read(data)
        if length < len(data) or not _is_dead(matcher, automata.bounds):
            continue
        causes.add((after, needs))
        dead_prefixes.append(_first_dead_prefix(data, reader, automata.bounds))
        yield DeadEnd(
            text,
            None if after is None else automata.names[after],
            sorted(automata.names[terminal] for terminal in needs),
            len(allowed_tokens(matcher)) == 0,
        )
        if len(dead_prefixes) == MOST_DEAD_ENDS:
            raise LimitError(f"stopped after {MOST_DEAD_ENDS} dead ends")


def _after_guards(automata: Automata, survey: LexerSurvey, examples: Examples) -> Iterator[Suspect]:
    """Places where a terminal can end so that nothing which the parser shifts can follow."""
    nearness = {state: rank for rank, state in enumerate(examples.states())}
    for terminal, exits in survey.exits.items():
        for exit in exits:
            if not (blocked := survey.blocked(terminal, exit)):
                continue
            states = [
                state
                for symbol in examples.ending_with(terminal)
                for state in automata.entered_by.get(symbol, ())
                if state in nearness
                and frozenset() < automata.parser_states[state].shifts <= blocked
            ]
            for state in sorted(states, key=nearness.__getitem__):
                automata.bounds.step()
                shifts = examples.shifts_to(state, terminal)
                text, spelled = examples.spell(shifts, exit)
                if spelled == len(shifts):
                    yield text, terminal, automata.parser_states[state].shifts


def _on_the_way(automata: Automata, examples: Examples) -> Iterator[Suspect]:
    """The way to each parser state shows the causes that no single exit does."""
    unexplained = []
    for state in examples.states():
        automata.bounds.step()
        shifts = examples.shifts_to(state)
        text, spelled = examples.spell(shifts)
        after = shifts[spelled - 1][0] if spelled else None
        if spelled < len(shifts):
            yield text, after, frozenset([shifts[spelled][0]])
        else:
            unexplained.append((text, after, frozenset[int]()))
    yield from unexplained


def _walks(reader: TextReader, bounds: Bounds) -> Iterator[Suspect]:
    """Walks over ASCII meet the dead ends that only a longer way to a parser state leads to."""
    rng, vocabulary = random.Random(0), reader.constraint.vocabulary
    for _ in range(_WALKS):
        matcher, data = reader.constraint.matcher(), b""
        for _ in range(rng.randint(1, _WALK_LENGTH)):
            allowed = [vocabulary[token] for token in allowed_tokens(matcher).tolist()]
            choices = [byte for byte in allowed if byte and b"\t" <= byte <= b"~"]
            if choices and matcher.accept_bytes(byte := rng.choice(choices)):
                data += byte
        if _is_dead(matcher, bounds):
            yield _first_dead_prefix(data, reader, bounds).decode(), None, frozenset()


def _is_dead(matcher: Matcher, bounds: Bounds) -> bool:
    bounds.step()
    try:
        return not finds_completion(matcher, _ATTEMPTS_TO_FINISH)
    except LimitError:
        bounds.fall_short("some texts take too much work to complete")
        return False


def _first_dead_prefix(data: bytes, reader: TextReader, bounds: Bounds) -> bytes:
    def is_dead(length: int) -> bool:
        return _is_dead(reader.read(data[:length])[0], bounds)

    return data[: bisect.bisect(range(len(data)), False, key=is_dead)]
