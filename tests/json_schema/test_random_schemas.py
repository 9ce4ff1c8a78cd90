"""Random schemas against `jsonschema`."""

import json
import random

import jsonschema
import pytest

import spanmask
from tests.json_schema import schemas


def shuffled(instance, rng):
    if isinstance(instance, list):
        return [shuffled(item, rng) for item in instance]
    if isinstance(instance, dict):
        names = rng.sample(list(instance), len(instance))
        return {name: shuffled(instance[name], rng) for name in names}
    return instance


@pytest.mark.parametrize("key_order", ["declared", "any"])
@pytest.mark.parametrize("batch", range(4))
def test_verdicts_and_walks(batch, key_order):
    compiled = 0
    for seed in range(100 * batch, 100 * batch + 100):
        rng = random.Random(seed)
        schema = schemas.schema(rng, rng.choice([1, 2, 2, 3]))
        is_valid = jsonschema.Draft202012Validator(schema).is_valid
        instances = [schemas.value(rng) for _ in range(30)]
        try:
            constraint = schemas.constraint_of(schema, key_order=key_order, max_whitespace=1)
        except spanmask.GrammarError as error:
            if "no value satisfies" in str(error):
                assert not any(map(is_valid, instances)), schema
            continue
        compiled += 1
        for instance in instances:
            if is_valid(instance):
                orders = (shuffled(instance, rng) for _ in range(500))
                assert any(schemas.allows(constraint, each) for each in orders), (schema, instance)
            else:
                assert not schemas.allows(constraint, instance), (schema, instance)
        for _ in range(3):
            output = schemas.walk(constraint, rng)
            assert is_valid(json.loads(output)), (schema, output)
    assert compiled > 75
