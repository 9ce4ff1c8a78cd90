"""Whether memory levels off in a process that serves for a long time."""

import json
import math
import random
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import spanmask
from benchmarks import replay, samples
from benchmarks.engines import Engine, Source
from benchmarks.replay import Texts
from benchmarks.report import Goal, Report, megabytes
from benchmarks.settings import Settings, progress
from benchmarks.tokenization import encode
from benchmarks.worker import Failure, resident_bytes
from tests import assets

SCHEMAS = 20_000
STEPS = 1_000_000
PERCENTS = (10, 25, 50, 75, 100)


def _many_schemas(engine: Any, cases: Sequence[tuple[str, Sequence[int]]]) -> list[int]:
    """Memory after each schema, beyond that at the start. The cache of `compile` is on."""
    sizes, before = array("q", [0] * len(cases)), resident_bytes()
    for index, (schema, text) in enumerate(cases):
        constraint = spanmask.compile(spanmask.Grammar.from_json_schema(schema), engine.vocabulary)
        if replay.replay(engine, constraint, [text]).verdicts != [True]:
            raise ValueError(f"a valid instance of {schema} was masked")
        sizes[index] = resident_bytes() - before
    return sizes.tolist()


def _many_steps(engine: Engine, source: Source, texts: Texts) -> list[int]:
    """Memory after each text, beyond that before compiling."""
    sizes, before = [], resident_bytes()
    constraint = engine.compile(source)
    for text in texts:
        if replay.replay(engine, constraint, [text]).verdicts != [True]:
            raise ValueError("a valid text was masked")
        sizes.append(resident_bytes() - before)
    return sizes


def _schemas(count: int) -> list[tuple[str, Sequence[int]]]:
    rng = random.Random(0)
    pairs = (samples.schema_and_instance(rng, rng.randint(2, 8)) for _ in range(count))
    return [(json.dumps(schema), array("i", encode(json.dumps(data)))) for schema, data in pairs]


def _python_files() -> Iterator[str]:
    bytes_only = spanmask.Vocabulary([*(bytes([b]) for b in range(256)), None], eos_token_ids=[256])
    constraint = spanmask.compile(spanmask.Grammar.builtin("python"), bytes_only)
    for _, data in assets.standard_library("python"):
        matcher = constraint.matcher()
        if len(data) < 30_000 and matcher.accept_bytes(data) and matcher.is_complete:
            yield data.decode()


def _random_bits() -> Iterator[str]:
    rng = random.Random(0)
    while True:
        yield f"{rng.getrandbits(3000):b}1{rng.getrandbits(30):030b}"


def _tokens(texts: Iterator[str], steps: int) -> Texts:
    encoded = []
    for text in texts:
        encoded.append(array("i", encode(text)))
        steps -= len(encoded[-1])
        if steps <= 0:
            break
    return encoded


def _cases(settings: Settings) -> Iterator[tuple[str, Any, tuple[Any, ...]]]:
    shrink = 50 if settings.sample else 1
    if settings.wants("schemas"):
        yield (
            f"{SCHEMAS // shrink:,} different schemas",
            _many_schemas,
            (_schemas(SCHEMAS // shrink),),
        )
    # The pattern's automaton has 2**31 states, so only the budget can stop its tables growing.
    for name, source, texts in [
        ("built-in Python", Source("builtin", "python"), _python_files()),
        ("`[01]*1[01]{30}`", Source("regex", "[01]*1[01]{30}"), _random_bits()),
    ]:
        if settings.wants(f"steps on {name}"):
            tokens = _tokens(texts, STEPS // shrink)
            yield f"{sum(map(len, tokens)):,} steps on {name}", _many_steps, (source, tokens)


def measure(settings: Settings) -> Report:
    report = Report()
    rows = []
    for name, job, arguments in _cases(settings):
        progress(name)
        with settings.worker("spanmask", "json_schema") as worker:
            sizes = report.raw[name] = worker.call(job, *arguments, seconds=settings.seconds(400))
        growth = math.nan
        if isinstance(sizes, Failure):
            rows.append([name, str(sizes)])
        else:
            peaks = {part: max(sizes[: math.ceil(len(sizes) * part / 100)]) for part in PERCENTS}
            rows.append([name, *map(megabytes, peaks.values())])
            growth = 100 * (peaks[100] / max(peaks[50], 1) - 1)
        report.goals.append(
            Goal(f"{name}: growth in the second half", growth, 10, upper=True, unit="%")
        )
    report.table(
        "The most resident memory so far, beyond the loaded vocabulary:",
        ["run", *(f"after {part}%" for part in PERCENTS)],
        rows,
    )
    return report
