import pytest

import spanmask
from spanmask import Grammar, GrammarError
from tests import assets
from tests.lark.grammars import MODES
from tests.support import allowed, lets_through

VOCABULARY = spanmask.Vocabulary([b"a", b"b", b" ", b"ab", None, None, None], eos_token_ids=[6])


@pytest.mark.parametrize(("parser", "lexer"), MODES)
def test_a_token_is_one_terminal(parser, lexer):
    text = 'start: /a+/ <[4]> "b" STOP?\nSTOP: <[5]>\n%ignore " "'
    constraint = spanmask.compile(Grammar.from_lark(text, parser=parser, lexer=lexer), VOCABULARY)
    assert lets_through(constraint, [0, 0, 4, 1])
    assert lets_through(constraint, [0, 2, 4, 2, 1, 5, 2])
    assert not lets_through(constraint, [0, 5, 1])
    assert not lets_through(constraint, [4, 1])
    assert not lets_through(constraint, [3])


@pytest.mark.parametrize(
    ("spelling", "ids"),
    [("<[1, 3-4]>", [1, 3, 4]), ("<[^0-2,5-6]>", [3, 4]), ('<"ab">', [3]), ("<[*]>", [*range(6)])],
)
def test_sets_of_tokens(spelling, ids):
    grammar = Grammar.from_lark(f"start: {spelling}")
    assert allowed(spanmask.compile(grammar, VOCABULARY).matcher()) == ids


def test_a_token_by_its_text():
    vocabulary = assets.vocabulary("smollm2")
    grammar = Grammar.from_lark('start: <|im_start|> | <"<repo_name>">')
    assert allowed(spanmask.compile(grammar, vocabulary).matcher()) == [1, 3]
    with pytest.raises(spanmask.VocabularyError, match="<unheard_of>"):
        spanmask.compile(Grammar.from_lark("start: <unheard_of>"), vocabulary)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start: <[x]>", "expected token ids"),
        ("start: <[5-2]>", "expected token ids"),
        ("start: <|a", "expected a special token"),
        ('start: A\nA: "a" <[4]>', "cannot be part of another terminal"),
        ('start: "a"\n%ignore <[4]>', "cannot be ignored"),
    ],
)
def test_misuse(text, message):
    with pytest.raises(GrammarError, match=message):
        Grammar.from_lark(text)
