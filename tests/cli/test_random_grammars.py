"""The findings of `check`, against a search through every short text."""

import random

import lark
import pytest

import spanmask
from spanmask.analysis.bounds import Bounds
from spanmask.analysis.review import review
from spanmask.analysis.texts import TextReader

PATTERNS = ["a", "b", "ab", "a+", "b+", "ab?", "ab*", "[ab]", "a(ba)?", "b(?!a)", "(?<=b)a", "a|ab"]
MODES = [("lalr", "contextual"), ("lalr", "basic"), ("earley", "basic"), ("earley", "dynamic")]


def random_grammar(rng, is_recursive):
    names = ["A", "B", "C", "A", "B", "x", "start"]

    def alternative(rule):
        usable = names if is_recursive else names[: names.index(rule)]
        symbols = rng.choices(usable, k=rng.randint(1, 3))
        return " ".join(symbol + rng.choice(["", "", "", "", "?", "+"]) for symbol in symbols)

    lines = [f"{rule}: {alternative(rule)} | {alternative(rule)}" for rule in ("start", "x")]
    lines += [f"{n}: /{p}/" for n, p in zip("ABC", rng.sample(PATTERNS, 3), strict=True)]
    return "\n".join(lines)


def reviewed(seed, count, parser, lexer):
    rng = random.Random(seed)
    for _ in range(count):
        # Searching every text of a very ambiguous grammar takes too long.
        text = random_grammar(rng, is_recursive=parser == "lalr")
        try:
            grammar = spanmask.Grammar.from_lark(text, parser=parser, lexer=lexer)
        except spanmask.GrammarError:
            continue
        yield text, TextReader(grammar), review(grammar, Bounds())


def continuations(matcher, length, text=""):
    """Each text up to a length that the matcher takes, with the matcher after it."""
    yield text, matcher
    for letter in "ab" if length else "":
        fork = matcher.fork()
        if fork.accept_bytes(letter.encode()):
            yield from continuations(fork, length - 1, text + letter)


def can_finish(matcher, length):
    return any(after.is_complete for _, after in continuations(matcher, length))


def has_dead_end(reader):
    prefixes = continuations(reader.constraint.matcher(), 3)
    return any(not can_finish(matcher, 8) for _, matcher in prefixes)


@pytest.mark.parametrize(("parser", "lexer"), MODES)
def test_dead_ends_are_real_and_few_are_missed(parser, lexer):
    with_dead_end = found = 0
    for text, reader, result in reviewed(0, 50, parser, lexer):
        for dead_end in result.dead_ends:
            matcher, length = reader.read(dead_end.example.encode())
            assert length == len(dead_end.example), text
            assert not can_finish(matcher, 8), text
        if has_dead_end(reader):
            with_dead_end += 1
            found += bool(result.dead_ends)
    assert with_dead_end >= 5
    assert found >= 0.9 * with_dead_end


@pytest.mark.parametrize(("parser", "lexer"), MODES[:3])
def test_lark_never_uses_a_terminal_that_can_never_match(parser, lexer):
    checked = 0
    for text, reader, result in reviewed(1, 30, parser, lexer):
        if unmatched := {item.terminal for item in result.unmatched}:
            oracle = lark.Lark(text, parser=parser, lexer=lexer)
            for sentence, matcher in continuations(reader.constraint.matcher(), 5):
                if matcher.is_complete:
                    tokens = oracle.parse(sentence).scan_values(bool)
                    assert not unmatched & {token.type for token in tokens}, text
                    checked += 1
    assert checked >= 5
