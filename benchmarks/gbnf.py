"""A JSON grammar and an expression language, as the same GBNF text for each engine."""

import json
import random
from collections.abc import Callable
from pathlib import Path

from benchmarks import samples
from benchmarks.engines import Source, package_of
from benchmarks.report import Goal, Report
from benchmarks.settings import Settings, progress
from benchmarks.tokenization import encode
from benchmarks.trial import COLUMNS, Contest, attempt

TEXTS = 40
SECONDS = 60

# XGrammar tries every token against its parser inside `character*`, but not in this spelling,
# which in turn is slow in llguidance.
RIGHT_RECURSIVE_STRING = r"""
string ::= "\"" rest
rest ::= "\"" | [^"\\\x00-\x1F] rest | "\\" (["\\/bfnrt] | "u" [0-9a-fA-F]{4}) rest
"""


def _json(rng: random.Random) -> str:
    return json.dumps(samples.json_object(rng, 3), ensure_ascii=False, indent=rng.choice([None, 2]))


def _assignments(rng: random.Random) -> str:
    return "".join(f"{samples.word(rng)} = {samples.expression(rng, 3)}\n" for _ in range(6))


def _cases() -> list[tuple[str, str, Callable[[random.Random], str], dict[str, int]]]:
    """Each name, grammar, writer of texts, and the tokens that slow peers take."""
    folder = Path(__file__).with_name("grammars")
    as_written = (folder / "json.gbnf").read_text("utf-8")
    expressions = (folder / "expressions.gbnf").read_text("utf-8")
    others = [line for line in as_written.splitlines() if not line.startswith("string ::=")]
    respelled = "\n".join([*others, RIGHT_RECURSIVE_STRING])
    return [
        ("json", as_written, _json, {"xgrammar": 100}),
        ("json, right-recursive strings", respelled, _json, {"llguidance": 300}),
        ("expressions", expressions, _assignments, {"llguidance": 4000, "xgrammar": 100}),
    ]


def measure(settings: Settings) -> Report:
    report = Report()
    rows = []
    for name, grammar, write, subsamples in _cases():
        if not settings.wants(name):
            continue
        progress(f"spanmask on {name}")
        source, rng = Source("gbnf", grammar), random.Random(0)
        texts = [encode(write(rng)) for _ in range(settings.count(TEXTS))]
        trials = report.raw[name] = {"spanmask": attempt(settings, "spanmask", source, texts)}
        contest = Contest(settings, source, texts, trials)
        for peer in settings.peers:
            if package_of(peer) != "glrmask":
                ours, theirs = contest.against(peer, source, subsamples, SECONDS)
                ratio = theirs.cold.mean / ours.cold.mean
                report.goals.append(Goal(f"{name}: cold mean, quicker than {peer}", ratio, 4))
        rows += contest.rows(name)
    report.table(
        "The grammars in benchmarks/grammars, on generated texts. glrmask does not read GBNF.",
        ["grammar", "engine", *COLUMNS],
        rows,
    )
    return report
