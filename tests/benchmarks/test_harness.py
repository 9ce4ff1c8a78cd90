"""The benchmarks count what they say that they count."""

import json
import math
import sys

import pytest

from benchmarks import maskbench, replay, tokenization
from benchmarks.engines import Source
from benchmarks.report import Goal, duration
from benchmarks.settings import Settings
from benchmarks.trial import Trial
from benchmarks.worker import Failure
from tests import assets

pytestmark = pytest.mark.skipif(not assets.LLAMA3.exists(), reason="needs the real vocabularies")

YES_SIR = Source("regex", "yes sir")


@pytest.mark.parametrize("name", ["llama3", "qwen2", "mistral"])
@pytest.mark.parametrize("text", ["package a\n\n\tb  := 1234", "  é 日本", "\n\nx\r\n"])
def test_token_ids_spell_the_text(name, text):
    vocabulary = assets.vocabulary(name)
    assert b"".join(vocabulary[t] for t in tokenization.encode(text, name)) == text.encode()


def test_a_worker_counts_steps_and_outlives_failures():
    texts = [tokenization.encode(text) for text in ("yes sir", "yes", "no sir")]
    with Settings().worker("spanmask", "lark") as worker:
        assert worker.call(replay.run, Source("regex", "("), [], seconds=60).kind == "refused"
        assert worker.call(replay.run, None, [], seconds=60).kind == "crash"
        assert worker.call(sys.exit, seconds=60) == Failure("crash")
        long_text = [tokenization.encode("a") * 500_000]
        assert (
            worker.call(replay.run, Source("regex", "a*"), long_text, seconds=0).kind == "time-out"
        )
        run = worker.call(replay.run, YES_SIR, texts, seconds=60)
    assert run.cold.verdicts == run.warm.verdicts == [True, False, False]
    assert [len(steps) for steps in run.cold.steps] == [3, 2, 1]
    assert Trial(run, 0, 0).steps_taken(texts) == [texts[0], texts[1], []]
    assert maskbench.outcome([True, False, False], run) == "pass"
    assert maskbench.outcome([True, True, False], run) == "valid masked"
    assert maskbench.outcome([False, True, False], run) == "invalid let through"


def test_a_sample_of_maskbench_is_the_start_of_the_whole(tmp_path):
    for index in range(20):
        case = {"schema": {"const": index}, "tests": [{"valid": True, "data": index}]}
        (tmp_path / f"{index}.json").write_text(json.dumps(case))
    whole = maskbench.read_cases(tmp_path, Settings())
    assert len(whole) == 20
    assert maskbench.read_cases(tmp_path, Settings(sample=5)) == whole[:5]


def test_goals_and_figures():
    assert Goal("", 3.99, 4).cells()[1:] == ["at least 4×", "3.99×", "**missed**"]
    assert Goal("", 0.4, 0.5, upper=True, unit=" s").cells()[2:] == ["0.400 s", "met"]
    assert Goal("", math.nan, 2, upper=True).cells()[3] == "not measured"
    assert [duration(t) for t in (640, 1_764_000, 47e9)] == ["0.640 µs", "1.76 ms", "47.0 s"]
