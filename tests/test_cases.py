"""Small grammars in every format, one for each kind of fault that engines are known to have."""

import json
import random

import pytest

import spanmask
from tests import assets
from tests.support import BYTES, lets_through, split

PATH = assets.SHARED / "cases.jsonl"
CASES = [json.loads(line) for line in PATH.read_bytes().splitlines()] if PATH.exists() else []


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['kind']}: {case['why']}")
def test_case(case):
    constructor = getattr(spanmask.Grammar, f"from_{case['kind']}")
    grammar = constructor(case["source"], **case.get("options", {}))
    for vocabulary in (BYTES, assets.vocabulary("llama3")):
        constraint = spanmask.compile(grammar, vocabulary)
        for text in case["accept"] + case["reject"]:
            for rng in (None, random.Random(0), random.Random(1)):
                tokens = split(vocabulary, text.encode(), rng)
                assert lets_through(constraint, tokens) == (text in case["accept"]), text
