"""What folds into terminals, and what large or hostile grammars cost."""

import pickle

import pytest

from spanmask import Grammar, LimitError, Limits
from tests import assets
from tests.support import accepts

NESTED = '\nnested ::= "(" nested? ")"'


def chain(length, link, last='"z"'):
    """Rules that each name the next, where `link` has an @."""
    rules = [f"r{number} ::= {link.replace('@', f'r{number + 1}')}" for number in range(length)]
    return "\n".join(["root ::= r0", *rules, f"r{length} ::= {last}"])


@pytest.mark.parametrize(
    "source",
    [
        'root ::= word (" " word)*\nword ::= letter+\nletter ::= [a-z]',
        "root ::= [a-z] root?",
        'root ::= root [a-z] | ""',
        'root ::= root root | "z"',
        'root ::= "" | "a" odd | "b" root\nodd ::= "a" root | "b" odd',
        'root ::= head "x" | "y"\nhead ::= root ","',
    ],
)
def test_a_regular_grammar_is_one_terminal(source):
    assert len(Grammar.from_gbnf(source)._form.rules) == 1


@pytest.mark.parametrize(
    "source",
    [
        'root ::= nested ("," root)?' + NESTED,
        'root ::= nested rest\nrest ::= "," root | ""' + NESTED,
    ],
)
def test_a_list_keeps_the_stack_flat(source):
    grammar = Grammar.from_gbnf(source)
    assert all(grammar._form.start not in rule[2:] for rule in grammar._form.rules)
    assert accepts(grammar, ",".join(["(())"] * 5000))


def test_a_quoted_string_with_many_uses_is_one_terminal():
    grammar = Grammar.from_gbnf("""root ::= "a" quoted "b" quoted ("c" quoted)*
        quoted ::= "'" [^']* "'" """)
    assert grammar._form.terminal_names.count("quoted") == 1
    assert accepts(grammar, "a'b'b''c'x'c''") and not accepts(grammar, "a'b'c''")


@pytest.mark.parametrize("item", ['"()"', "nested"])
def test_counts_are_exact_and_not_unrolled(item):
    small, large = (Grammar.from_gbnf(f"root ::= {item}{{{n}}}{NESTED}") for n in (10, 100_000))
    assert len(small._form.rules) == len(large._form.rules)
    assert [n for n in (99_999, 100_000, 100_001) if accepts(large, "()" * n)] == [100_000]


@pytest.mark.parametrize(
    ("source", "good", "bad"),
    [
        (chain(5000, "@"), "z", ""),
        (chain(3000, '"a" @'), "a" * 3000 + "z", "a" * 2999 + "z"),
        (chain(1000, '"a" @ | "b"', "root"), "a" * 1001 + "b", "aa"),
        (chain(1000, '"(" @ ")" | "x"', "root"), "((x))", "((x)"),
        (chain(80, '@ "," @ | "x"'), "x,x,x", "x,"),
        (chain(40, "@ @", '"a"?'), "a" * 100, "b"),
        ("root ::= " + '("b" | "a" ' * 200 + '"c"' + ")*" * 200, "aab", "c"),
        ('root ::= "a"' + "?" * 10_000, "a", "aa"),
        ("root ::= " + "(" * 4 + '"a"' + "){1,100}" * 4, "a" * 20_000, ""),
        ("root ::= " + '"a"? ' * 500, "a" * 500, "a" * 501),
        ("root ::= " + "nested? " * 40 + NESTED, "()" * 40, "()" * 41),
        ("root ::= " + " | ".join(f'"w{number}"' for number in range(10_000)), "w9999", "w"),
    ],
    ids=range(12),
)
def test_long_and_deep_grammars(source, good, bad):
    grammar = pickle.loads(pickle.dumps(Grammar.from_gbnf(source)))
    assert accepts(grammar, good) and not accepts(grammar, bad)


@pytest.mark.parametrize(
    ("source", "limits", "name"),
    [
        ("root ::= " + "(" * 100_000 + '"a"' + ")" * 100_000, Limits(), "nesting"),
        ("root ::= <[0-999999999]>", Limits(), "grammar_size"),
        (chain(1000, '"(" @ ")"'), Limits(grammar_size=1000), "grammar_size"),
        ('root ::= "' + "a" * 100 + '"', Limits(source_size=100), "source_size"),
    ],
    ids=range(4),
)
def test_limits(source, limits, name):
    with pytest.raises(LimitError, match=name):
        Grammar.from_gbnf(source, limits=limits)


def test_nesting_needs_no_python_stack():
    source = "root ::= " + '("a" ' * 3000 + '"b"' + ")?" * 3000
    assert accepts(Grammar.from_gbnf(source, limits=Limits(nesting=3000)), "aaa")


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("json", ' {"a": [1.5e3, "\\u00e9", {}], "b" : null}\n', '{"a": [1,]}'),
        ("expressions", "x = f(a[1:], k=-2) ** 3 if not b.c in ['d'] else 0\n", "x = f(a +)\n"),
    ],
)
def test_benchmark_grammars(name, good, bad):
    grammar = Grammar.from_file(assets.ROOT / f"benchmarks/grammars/{name}.gbnf")
    assert accepts(grammar, good) and not accepts(grammar, bad)
