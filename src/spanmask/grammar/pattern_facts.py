"""What a pattern can match, from its shape where that is enough and else from the native core."""

from array import array
from typing import NamedTuple

from spanmask.grammar import pattern as patterns
from spanmask.grammar.pattern import CHARS, CHOICE, REPEAT, SEQUENCE, WORDS, Pattern
from spanmask.limits import Limits


class Facts(NamedTuple):
    nullable: bool
    has_text: bool
    """Whether some text that is not empty matches."""


class PatternFacts:
    """Reads a shared subtree once. The caller keeps the patterns alive."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._by_id: dict[int, Facts | None] = {}

    def of(self, pattern: Pattern) -> Facts:
        if facts := self.of_plain(pattern):
            return facts
        (nullable,) = patterns.matching(pattern, [""], self._limits)
        if nullable:
            pattern = patterns.all_of(pattern, patterns.repeat(patterns.ANY_CHARACTER, 1))
        return Facts(nullable, not patterns.is_empty(pattern, self._limits))

    def of_plain(self, pattern: Pattern) -> Facts | None:
        """None unless the pattern is made of text, classes, sequences, choices and repeats."""
        known = self._by_id
        pending = [pattern]
        while pending:
            node = pending.pop()
            if id(node) in known:
                continue
            parts = parts_of(node)
            if unknown := [part for part in parts if id(part) not in known]:
                pending += (node, *unknown)
                continue
            facts = [fact for part in parts if (fact := known[id(part)])]
            known[id(node)] = _combined(node, facts) if len(facts) == len(parts) else None
        return known[id(pattern)]


def parts_of(node: Pattern) -> tuple[Pattern, ...]:
    """The operands of a plain pattern."""
    if isinstance(node, str):
        return ()
    if node[0] in (SEQUENCE, CHOICE, WORDS):
        return node[1:]
    return node[1:2] if node[0] == REPEAT else ()


def _combined(node: Pattern, parts: list[Facts]) -> Facts | None:
    if isinstance(node, str):
        return Facts(not node, bool(node))
    if node[0] == CHARS:
        bounds = array("I", node[1])
        ranges = zip(bounds[::2], bounds[1::2], strict=True)
        return Facts(False, any(first < 0xD800 or end > 0xE000 for first, end in ranges))
    has_text = any(part.has_text for part in parts)
    if node[0] in (CHOICE, WORDS):
        return Facts(any(part.nullable for part in parts), has_text)
    if node[0] == SEQUENCE:
        return Facts(all(part.nullable for part in parts), has_text and all(map(any, parts)))
    if node[0] == REPEAT:
        return Facts(parts[0].nullable or node[2] == 0, has_text and node[3] != 0)
    return None
