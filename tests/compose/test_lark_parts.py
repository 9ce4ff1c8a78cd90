"""A Lark grammar as a part has the texts that Lark parses when given that part's text alone."""

import ast
import contextlib
import functools
import pickle
import random
import re

import lark
import pytest
from lark.indenter import PythonIndenter

import spanmask
from spanmask import Grammar, compose
from tests.engine.grammars import BLOCKS
from tests.lark.grammars import (
    INDENTED_ALPHABET,
    MODES,
    Blocks,
    Judge,
    damaged,
    indented_text,
    random_indented_grammar,
    random_plain_grammar,
)
from tests.regex.patterns import ALPHABET, spanning_vocabulary
from tests.support import accepts, allowed, lets_through, random_walk, split, vocabulary_of

VOCABULARIES = {letters: spanning_vocabulary(letters) for letters in (ALPHABET, INDENTED_ALPHABET)}


class WideBlocks(Blocks):
    tab_len = 3


def random_lark_part(rng, alphabet):
    """A grammar, the test for its texts, and a maker of likely ones."""
    while True:
        if alphabet == ALPHABET:
            (parser, lexer), postlex = rng.choice(MODES), None
            source = random_plain_grammar(rng, rng.randrange(3))
        else:
            (parser, lexer), postlex = rng.choice(MODES[:3]), rng.choice([Blocks, WideBlocks])()
            source = random_indented_grammar(rng)
        options = {"parser": parser, "lexer": lexer, "postlex": postlex}
        with contextlib.suppress(lark.exceptions.LarkError, spanmask.GrammarError):
            judge, grammar = Judge(source, **options), Grammar.from_lark(source, **options)
            samples = [indented_text(rng)[:16] for _ in range(20)] if postlex else []
            samples = samples or [text[:5] for text in judge.sentences(rng, 20)]
            if samples := [text for text in samples if judge.parses(text)]:
                print(source, options)
                return (
                    grammar,
                    functools.cache(judge.parses),
                    functools.partial(rng.choice, samples),
                )


def random_composition(rng, alphabet, depth):
    if depth == 0:
        return random_lark_part(rng, alphabet)
    first, in_first, first_text = random_composition(rng, alphabet, depth - 1)
    if rng.random() < 0.5:
        second, in_second, second_text = random_lark_part(rng, alphabet)
    else:
        pattern, text = rng.choice([("a", "a"), ("b+ ?", "bb"), ("[^b]*b", "\nb"), (" ?", "")])
        second, in_second = Grammar.from_regex(pattern), re.compile(pattern).fullmatch
        second_text = text.__str__

    def joined(in_left, in_right, text, shortest=0):
        cuts = range(shortest, len(text) + 1)
        return any(in_left(text[:cut]) and in_right(text[cut:]) for cut in cuts)

    @functools.cache
    def in_loop(text):
        return not text or joined(lambda some: joined(in_first, in_second, some), in_loop, text, 1)

    kind = rng.choice(["before", "after", "choice", "loop"])
    print(kind, getattr(in_second, "__self__", ""))
    grammar, test, sample = {
        "before": (
            lambda: compose.sequence(first, second),
            lambda text: joined(in_first, in_second, text),
            lambda: first_text() + second_text(),
        ),
        "after": (
            lambda: compose.sequence(second, first),
            lambda text: joined(in_second, in_first, text),
            lambda: second_text() + first_text(),
        ),
        "choice": (
            lambda: compose.choice(first, second),
            lambda text: bool(in_first(text) or in_second(text)),
            lambda: rng.choice([first_text, second_text])(),
        ),
        "loop": (
            lambda: compose.repeat(compose.sequence(first, second)),
            in_loop,
            lambda: "".join(first_text() + second_text() for _ in range(rng.randrange(3))),
        ),
    }[kind]
    return grammar(), functools.cache(test), sample


def check_composition(seed, alphabet):
    rng, vocabulary = random.Random(seed), VOCABULARIES[alphabet]
    grammar, is_valid, sample = random_composition(rng, alphabet, rng.randint(1, 2))
    limits = spanmask.Limits(table_bytes=rng.choice([1, 2**23, 2**23]))
    constraint = spanmask.compile(grammar, vocabulary, limits=limits, cache=False)
    roomy = spanmask.compile(grammar, vocabulary, cache=False)
    if rng.random() < 0.2:
        constraint.precompute()
    for _ in range(4):
        with contextlib.suppress(spanmask.DeadEndError):
            output = random_walk(constraint, rng, steps=6)
            assert output is None or is_valid(output.decode()), output
    for _ in range(4):
        text = sample()[:24]
        wrong = damaged(rng, text, alphabet)
        assert lets_through(constraint, split(vocabulary, wrong.encode(), rng)) == is_valid(wrong)
        tokens = split(vocabulary, text.encode(), rng)
        assert lets_through(constraint, tokens) == is_valid(text), text
        matcher, twin, data = constraint.matcher(), roomy.matcher(), b""
        for token in tokens if is_valid(text) else ():
            by_steps = [other for other in range(len(vocabulary)) if twin.validate([other])]
            assert allowed(matcher) == by_steps, data
            assert is_valid((data + matcher.completion()).decode()), data
            assert matcher.accept(token) and twin.accept(token)
            data += vocabulary[token]


@pytest.mark.parametrize("seed", range(24))
def test_random_compositions(seed):
    check_composition(seed, ALPHABET if seed % 3 else INDENTED_ALPHABET)


@pytest.mark.parametrize(("parser", "lexer"), MODES)
def test_a_part_does_not_see_its_neighbours(parser, lexer):
    word = Grammar.from_lark(r"start: /(?<!a)a+(?!b)/", parser=parser, lexer=lexer)
    grammar = compose.sequence("a", word, word, "b")
    texts = ["aaab", "aaaaab", "aab", "aaa"]
    assert [text for text in texts if accepts(grammar, text)] == texts[:2]


def test_ignored_text_stays_within_its_part():
    blank = Grammar.from_lark('start: "a"?\n%ignore " "')
    grammar = compose.sequence("<<", compose.repeat(blank, at_least=2, at_most=2), ">")
    texts = ["<<>", "<<  >", "<< a a >", "<<aaa>", "< <a>", "<<a> "]
    assert [text for text in texts if accepts(grammar, text)] == texts[:3]


def test_a_conflict_can_rule_out_the_empty_text():
    source = 'start: a | b "x" | "(" a "y" | "(" b\na: c\nb.2: c\nc:'
    assert not Judge(source, parser="lalr").parses("")
    grammar = compose.sequence("<", Grammar.from_lark(source, parser="lalr"), ">")
    assert accepts(grammar, "<x>") and not accepts(grammar, "<>")


def test_one_token_closes_the_blocks_and_starts_the_next_part():
    tokens = ["b\n  |", "b\n|if", "\n  |c\n|", "b|", "b\n |", "b\n  |c\n  d"]
    blocks = Grammar.from_lark(BLOCKS, parser="lalr", postlex=PythonIndenter())
    grammar = compose.repeat(blocks, separator="|")
    matcher = spanmask.compile(grammar, vocabulary_of(*tokens)).matcher()
    assert matcher.accept_bytes(b"if a:\n  if a:\n    a")
    assert [tokens[token - 256] for token in allowed(matcher) if token > 255] == tokens[:3]


def test_special_tokens_at_the_edges_of_a_part():
    vocabulary = spanmask.Vocabulary([b"a", b"b", None, None, None], eos_token_ids=[4])
    part = Grammar.from_lark('start: <[2]> "a"+ <[3]>?', parser="lalr")
    constraint = spanmask.compile(compose.sequence(part, part, compose.token(3), "b"), vocabulary)
    assert lets_through(constraint, [2, 0, 3, 2, 0, 0, 3, 1])
    assert lets_through(constraint, [2, 0, 2, 0, 3, 3, 1])
    assert not lets_through(constraint, [2, 0, 3, 1])
    assert constraint.matcher().completion_tokens() == [2, 0, 2, 0, 3, 1]


def test_python_in_a_fence_after_thinking():
    code = compose.sequence("```python\n", Grammar.builtin("python"), "```")
    grammar = pickle.loads(pickle.dumps(compose.sequence(compose.text_until("</think>"), code)))
    opening, program = "hm</think>```python\n", "def f(x):\n    if x:\n        return '```'\n"
    assert accepts(grammar, f"{opening}{program}```")
    assert not accepts(grammar, f"{opening}def f(x):\n```")
    matcher = spanmask.compile(grammar, vocabulary_of()).matcher()
    assert matcher.accept_bytes(opening.encode())
    for length, character in enumerate(program, 1):
        assert matcher.accept_bytes(character.encode())
        whole = program[:length] + matcher.completion().decode()
        assert whole.endswith("```") and ast.parse(whole[:-3])


def test_a_structural_tag_takes_lark():
    content = {"type": "grammar", "syntax": "lark", "grammar": 'start: /[0-9]+/+\n%ignore " "'}
    tag = {"type": "tag", "begin": "<n>", "content": content, "end": "0</n>"}
    grammar = Grammar.from_structural_tag({"type": "structural_tag", "format": tag})
    assert accepts(grammar, "<n>1 20</n>") and not accepts(grammar, "<n>0</n>")
