import dataclasses
import datetime
import random
from typing import Literal

import pydantic
import pytest
from typing_extensions import TypedDict

import spanmask
from tests.json_schema.schemas import allows, walk
from tests.support import BYTES


def constraint_for(annotation, **options):
    return spanmask.compile(spanmask.Grammar.from_type(annotation, **options), BYTES)


class Model(pydantic.BaseModel):
    a: int


@dataclasses.dataclass
class Data:
    a: int


class Typed(TypedDict):
    a: int


class OpenModel(Model, extra="allow"):
    pass


@pydantic.with_config(pydantic.ConfigDict(extra="allow"))
class OpenTyped(TypedDict):
    a: int


@pytest.mark.parametrize("annotation", [Model, Data, Typed, OpenModel, OpenTyped])
def test_objects_are_closed_unless_the_type_allows_extras(annotation):
    constraint = constraint_for(list[annotation])
    assert allows(constraint, [{"a": 1}])
    assert not allows(constraint, [{}])
    assert allows(constraint, [{"a": 1, "b": 2}]) == annotation.__name__.startswith("Open")


class Task(pydantic.BaseModel):
    title: str = pydantic.Field(max_length=5)
    due: datetime.date | None = None
    weight: float = pydantic.Field(gt=0, le=1)
    labels: set[Literal["x", "y"]]
    notes: dict[str, int]
    parts: list["Task"] = []


def test_pydantic_reads_random_outputs():
    constraint, rng = constraint_for(Task, max_whitespace=0), random.Random(0)
    for _ in range(30):
        assert Task.model_validate_json(walk(constraint, rng, 120)).weight <= 1


def test_a_type_without_a_schema():
    with pytest.raises(spanmask.GrammarError, match="pydantic has no schema"):
        spanmask.Grammar.from_type(random.Random)
