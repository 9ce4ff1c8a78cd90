"""Figure 1 of Park, Zhou and D'Antoni, "Flexible and Efficient Grammar-Constrained Decoding"."""

import pytest

TERMINALS = "B: /ab+/\nC: /ac+/\n"
ANY_ORDER = "start: (B | C)+\n"
PAPERS_RULES = "start: B C | B C start\n"
TOKENS = ["a", "b", "c", "ab", "ac", "aba"]
FIGURE = [
    ["B C", "", "", "B", "C", "BB BC"],
    ["", "B", "C", "", "", ""],
    ["BB BC", "B", "", "BB", "BC", "BBB BBC"],
    ["CB CC", "", "C", "CB", "CC", "CBB CBC"],
]


def table(run, rules, options):
    command = f"explain g.lark {options} --json --tokens {' '.join(TOKENS)}"
    found = run(command, g_lark=rules + TERMINALS).json["table"]
    assert found["tokens"] == TOKENS
    cells = [[" ".join(sorted(map("".join, cell))) for cell in row] for row in found["cells"]]
    return found["rows"], cells


@pytest.mark.parametrize("parser", ["lalr", "earley"])
@pytest.mark.parametrize("rules", [ANY_ORDER, PAPERS_RULES])
def test_the_engine_holds_the_figure(run, rules, parser):
    assert table(run, rules, f"--lexer basic --parser {parser}") == (["", "a", "ab", "ac"], FIGURE)


def test_sequences_that_no_parse_has_are_left_out(run):
    """The engine drops a token where the next terminal could not follow the one before.

    It tells by the first byte, which B and C share in the figure. Here they do not.
    """
    rules = {"any": "start: (B | C)+", "paper": "start: B C | B C start"}
    cells = {}
    for name, rule in rules.items():
        command = "explain g.lark --lexer basic --json --tokens bb bc"
        found = run(command, g_lark=f'{rule}\nB: "b"\nC: "c"').json["table"]
        cells[name] = found["cells"][0]
    assert cells == {"any": [[["B", "B"]], [["B", "C"]]], "paper": [[], [["B", "C"]]]}


def test_a_contextual_lexer_has_a_start_state_for_each_context(run):
    rows, cells = table(run, PAPERS_RULES, "--parser lalr")
    assert list(zip(rows, cells, strict=True)) == [
        ("", ["B", "", "", "B", "", "BC"]),
        ("", ["C", "", "", "", "C", ""]),
        ("a", ["", "B", "", "", "", ""]),
        ("a", ["", "", "C", "", "", ""]),
        ("ab", ["BC", "B", "", "", "BC", ""]),
        ("ac", ["CB", "", "C", "CB", "", "CBC"]),
    ]
