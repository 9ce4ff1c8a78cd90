import re
from pathlib import Path

import pytest

from tests import assets

NESTED = 'start: "(" start ")" | "x"'


def test_sequences_that_read_the_stack_are_context_dependent(run):
    flat = run("explain g.lark --json --tokens a b ab", g_lark='start: "a" "b"').json
    assert flat["between_terminals"] == {
        "pairs": 3,
        "sampled": 3,
        "always_accepted": 3,
        "context_dependent": 0,
        "decided_pairs": 3,
    }
    # After "x" and after ")", only the stack says whether a ")" may come.
    nested = run("explain g.lark --json --tokens ( x )", g_lark=NESTED).json["between_terminals"]
    assert (nested["always_accepted"], nested["context_dependent"]) == (4, 2)


def test_the_report(run):
    result = run("explain g.lark --lexer basic --tokens ( x x)", g_lark=NESTED)
    assert result.code == 0
    assert result.out.startswith("g.lark: 4 tokens, 3 terminals, 2 rules")
    assert re.search(r'q0 +"" +LPAR +X +X RPAR\n', result.out)
    assert re.search(r"between terminals +4 +\d+ \(\d+\.\d%\)", result.out)


def test_a_real_vocabulary_is_grouped_by_column(run):
    command = ["explain", "g.lark", "--json", "--tokenizer", str(assets.MISTRAL)]
    table = run(command, g_lark="start: WORD\nWORD: /[a-z]+/").json["table"]
    words = [t for t in assets.vocabulary("mistral") if t and re.fullmatch(b"[a-z]+", t)]
    assert (table["tokens"], table["alike"]) == (["a"], [len(words)])


def test_a_large_grammar_is_sampled_and_has_no_table(run):
    report = run("explain sql --json --tokens select a , ( )").json
    assert report["table"] is None
    assert 0 < report["inside_terminals"]["sampled"] < report["inside_terminals"]["pairs"]


def test_a_huge_lexer_gives_a_partial_report(run):
    result = run(
        "explain g.regex --tokens a b --time-limit 0.2 --dot g.dot", g_regex="[ab]*a[ab]{40}"
    )
    assert result.code == 0
    assert "partial: pairs of states" in result.out
    assert 'label="lexer (partial)"' in Path("g.dot").read_text()


def test_dot(run):
    grammar = 'start: "\\"" /[a-f]+/ "é" "\\\\"'
    assert run("explain g.lark --lexer basic --tokens a --dot g.dot", g_lark=grammar).code == 0
    lines = Path("g.dot").read_text("utf-8").splitlines()
    statement = r'    [qs]\d+( -> [qs]\d+)? \[(shape=box, )?label="([^"\\]|\\.)*"(, \w+=\w+)?\];'
    statements = [line for line in lines if "[" in line]
    assert all(re.fullmatch(statement, line) for line in statements)
    edges = {line.partition("label=")[2][:-2] for line in statements if "-> q" in line}
    assert edges == {'"[a-f]"', r'"\"é\""', r'"\"\\\"\""', r'"\"\\\\\""'}
    assert sum("shape=box" in line for line in lines) == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "either --tokenizer"),
        ("--tokenizer v.json --tokens a", "either --tokenizer"),
        ("--tokens a --eos-token-id 1", "need --tokenizer"),
        ("--tokens a --dot no/such/folder.dot", "cannot be written"),
    ],
)
def test_unusable_arguments(run, options, message):
    result = run(f"explain json {options}")
    assert result.code == 2
    assert message in result.err
