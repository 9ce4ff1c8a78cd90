"""`completion()` and masks that keep within a number of tokens."""

import random

import numpy as np
import pytest
from lark.indenter import PythonIndenter

import spanmask
from spanmask import Grammar
from tests import assets
from tests.engine.grammars import GRAMMARS, VOCABULARY, constraint_for, pick
from tests.support import BYTES, allowed, vocabulary_of


def allowed_within(matcher, max_tokens):
    mask = spanmask.allocate_masks(1, matcher.constraint.vocabulary)[0]
    matcher.fill_mask(mask, max_tokens=max_tokens)
    return np.flatnonzero(np.unpackbits(mask.view(np.uint8), bitorder="little")).tolist()


def assert_can_finish(matcher):
    by_bytes, tokens = matcher.fork(), matcher.completion_tokens()
    assert by_bytes.accept_bytes(matcher.completion()) and by_bytes.is_complete
    tokens.append(matcher.constraint.vocabulary.eos_token_ids[0])
    assert matcher.validate(tokens) == len(tokens)


@pytest.mark.parametrize("name", GRAMMARS)
def test_every_state_on_a_walk_has_a_completion(name):
    rng, constraint = random.Random(name), constraint_for(name)
    for _ in range(15):
        matcher = constraint.matcher()
        for _ in range(40):
            assert_can_finish(matcher)
            if (token := pick(rng, allowed(matcher))) is None:
                break
            assert matcher.accept(token)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("java", "class A { int f(int x) { do { x = g(x, new int[2]); } while (x > 1); } }"),
        ("go", 'package a\nfunc f(x int) {\n\tif x > 1 {\n\t\tg("a", x) // b\n\t}\n}\n'),
        (
            "python3",
            'class A:\n  def f(x):\n    try:\n      g(x, """é""") # b\n    finally: pass\n',
        ),
        ("sql", "SELECT a, SUM(b) FROM t WHERE a IN (1, 2) GROUP BY a"),
    ],
)
def test_every_prefix_of_a_program_has_a_completion(name, text):
    source, options = assets.real_grammar(name)
    grammar = Grammar.from_lark(source, parser="earley" if name == "sql" else "lalr", **options)
    matcher = spanmask.compile(grammar, BYTES).matcher()
    for byte in text.encode():
        assert matcher.accept(byte)
        assert_can_finish(matcher)


@pytest.mark.parametrize(
    ("make", "text", "completion"),
    [
        (GRAMMARS["contextual"], "if ((a", "))" + "{}"),
        (GRAMMARS["contextual"], "a; /* b *", "/"),
        (GRAMMARS["contextual"], "a;", ""),
        (GRAMMARS["indented"], "if a:", "\n a\n"),
        (GRAMMARS["schema"], '{"a":"', 'aa","ab":[0,0]}'),
        (
            lambda: Grammar.from_lark('start: W W\nW: /[a-z]+/\n%ignore " "', parser="lalr"),
            "x",
            " a",
        ),
        # The cheapest derivation, "pxy", is one that LALR's shift rules out.
        (
            lambda: Grammar.from_lark('start: a "x" "y" | "p" "x" "zz"\na: "p"', parser="lalr"),
            "",
            "pxzz",
        ),
        (lambda: Grammar.from_regex("é{300}|a{5000}"), "é", "é" * 299),
    ],
)
def test_completions_are_short(make, text, completion):
    matcher = spanmask.compile(make(), BYTES).matcher()
    assert matcher.accept_bytes(text.encode())
    assert matcher.completion().decode() == completion


def test_many_required_keys_in_any_order():
    keys = [f"key{index}" for index in range(40)]
    schema = {"type": "object", "properties": {key: {"type": "null"} for key in keys}}
    grammar = Grammar.from_json_schema({**schema, "required": keys[5:]}, key_order="any")
    matcher = spanmask.compile(grammar, BYTES).matcher()
    assert matcher.accept_bytes(b'{"key20":null,"key3":null,')
    assert matcher.completion().count(b"null") == 34
    for byte in b'"key31":null,"key17":':
        assert matcher.accept(byte)
        assert_can_finish(matcher)


def blocks(rules, newline=r"/\n[ \t]*/"):
    source = f"{rules}\n_NEWLINE: {newline}\n%declare _INDENT _DEDENT"
    return Grammar.from_lark(source, postlex=PythonIndenter())


@pytest.mark.parametrize("depth", [2, 200])
def test_rules_that_leave_out_the_newline_before_a_dedent(depth):
    rule = 'start: "a" _NEWLINE? | "try" _NEWLINE _INDENT start _DEDENT "end" _NEWLINE?'
    matcher = spanmask.compile(blocks(rule, r"/\n */"), BYTES).matcher()
    assert matcher.accept_bytes(b"".join(b"try\n " + b" " * level for level in range(depth)))
    ends = [b"\n" + b" " * level + b"end" for level in reversed(range(depth))]
    assert matcher.completion() == b"a" + b"".join(ends)


def test_an_indent_wider_than_one_column():
    grammar = blocks('start: "a" _NEWLINE _INDENT "b" _DEDENT', r"/\n\t*/")
    assert spanmask.compile(grammar, BYTES).matcher().completion() == b"a\n\tb"


def test_a_terminal_whose_shortest_match_rules_out_the_next():
    source = 'start: A "5"\nA: ' + "/a(?=1)|bb(?=2)|ccc(?=3)|dddd(?=4)|eeeee(?=5)/"
    assert spanmask.compile(Grammar.from_lark(source), BYTES).matcher().completion() == b"eeeee5"


def test_a_search_that_gives_up_claims_no_dead_end():
    source = 'start: x INT INT\nx: "(" x ")" | "a"\nINT: /[0-9]+/'
    grammar = Grammar.from_lark(source, limits=spanmask.Limits(step_work=200_000))
    with pytest.raises(spanmask.LimitError, match=r"search for a completion.*step_work"):
        spanmask.compile(grammar, BYTES).matcher().completion()


def test_a_dead_end_has_no_completion():
    grammar = Grammar.from_lark("start: INT INT\nINT: /[0-9]+/", parser="lalr")
    with pytest.raises(spanmask.DeadEndError, match="no way to complete"):
        spanmask.compile(grammar, BYTES).matcher().completion()


def test_a_completion_that_needs_a_special_token():
    vocabulary = spanmask.Vocabulary([b"a", b"b", None, None], eos_token_ids=[3])
    matcher = spanmask.compile(Grammar.from_gbnf('root ::= "a" <[2]> "b"'), vocabulary).matcher()
    assert matcher.completion_tokens() == [0, 2, 1]
    assert allowed_within(matcher, 4) == [0]
    with pytest.raises(spanmask.DeadEndError, match="needs token 2"):
        matcher.completion()


@pytest.mark.parametrize("table_bytes", [200_000, 2**27])
@pytest.mark.parametrize("name", GRAMMARS)
def test_a_random_model_always_ends_in_time(name, table_bytes):
    rng, constraint = random.Random(name), constraint_for(name, table_bytes=table_bytes)
    least = len(constraint.matcher().completion_tokens()) + 1
    for budget in (least, least + 1, least + 4, least + 15):
        matcher = constraint.matcher()
        for left in range(budget, 0, -1):
            tokens = allowed_within(matcher, left)
            assert set(tokens) <= set(allowed(matcher))
            token = pick(rng, tokens)
            assert matcher.accept(VOCABULARY.eos_token_ids[0] if token is None else token)
        assert matcher.is_finished


@pytest.mark.parametrize("name", ["contextual", "indented", "ambiguous", "schema", "composed"])
def test_a_token_is_masked_only_if_its_completion_does_not_fit(name):
    rng, matcher = random.Random(name), constraint_for(name).matcher()
    for _ in range(6):
        needed = {}
        for token in allowed(matcher):
            trial = matcher.fork()
            assert trial.accept(token)
            needed[token] = 1 if trial.is_finished else len(trial.completion_tokens()) + 2
        own = matcher.completion_tokens()
        for budget in (1000, len(own) + 3, len(own) + 1):
            expected = {token for token, count in needed.items() if count <= budget} | set(own[:1])
            assert set(allowed_within(matcher.fork(), budget)) == expected
        assert matcher.accept(pick(rng, needed))


def test_characters_with_one_lead_byte_have_their_own_completions():
    matcher = spanmask.compile(Grammar.from_regex("é|èa{9}"), vocabulary_of("é", "è")).matcher()
    assert allowed_within(matcher, 3) == ["é".encode()[0], 256]


def test_a_budget_that_is_too_small_is_an_error_at_the_start():
    matcher = spanmask.compile(Grammar.from_regex("a{6}"), vocabulary_of("aaa")).matcher()
    assert allowed_within(matcher, 3) == [256]
    with pytest.raises(spanmask.LimitError, match=r"takes 3 tokens .* only 2"):
        allowed_within(matcher, 2)


def test_a_tight_budget_finds_tokens_that_the_fewest_bytes_miss():
    grammar = Grammar.from_regex("[0-9]{2,4}-[0-9]{2}-[0-9]{2}!")
    matcher = spanmask.compile(grammar, vocabulary_of("12")).matcher()
    for left, token in zip(range(7, 0, -1), [256, 45, 256, 45, 256, 33, 257], strict=True):
        assert allowed_within(matcher, left) == [token]
        assert matcher.accept(token)
