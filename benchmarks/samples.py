"""Seeded, generated inputs, for the suites that need a given size or a great many."""

import functools
import json
import random
from typing import Any

from benchmarks import tokenization

_RELATIONS = ("==", "!=", "<", ">=", "in", "is not", "and", "or")


@functools.cache
def _words() -> list[str]:
    common = tokenization.token_bytes("llama3")[:30_000]
    return [
        t[1:].decode()
        for t in common
        if t[:1] == b" " and t[1:].islower() and t[1:].isalpha() and len(t) > 5
    ]


def word(rng: random.Random) -> str:
    return rng.choice(_words())


def sentence(rng: random.Random) -> str:
    words = " ".join(word(rng) for _ in range(rng.randint(1, 8)))
    return words + rng.choice(["", "", "", ".", "!", " (café)", ' "so"', "\n", " 日本語"])


def _property(rng: random.Random) -> tuple[dict[str, Any], Any]:
    name, bound = word(rng), rng.randint(100, 999)
    match rng.randrange(6):
        case 0:
            return {"type": "string", "maxLength": 100 + bound}, sentence(rng)
        case 1:
            return {"type": "string", "pattern": f"^{name}-[0-9]+$"}, f"{name}-{bound}"
        case 2:
            return {"type": "integer", "minimum": 0, "maximum": bound}, rng.randint(0, bound)
        case 3:
            return {"enum": [name, word(rng).upper(), None]}, name
        case 4:
            return {"type": "array", "items": {"type": "number"}}, [bound, bound / 8]
        case _:
            return {"type": "object", "properties": {name: {"type": "boolean"}}}, {name: True}


def schema_and_instance(rng: random.Random, size: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """An object of `size` required properties, nearly all different, and a valid instance."""
    properties, instance = {}, {}
    for index in range(size):
        key = f"{word(rng)}_{index}"
        properties[key], instance[key] = _property(rng)
    return {"type": "object", "properties": properties, "required": list(properties)}, instance


def json_value(rng: random.Random, depth: int) -> Any:
    match rng.randrange(7 if depth else 5):
        case 0 | 1:
            return sentence(rng)
        case 2:
            return rng.randint(-100, 10 ** rng.randint(1, 6))
        case 3:
            return round(rng.uniform(-100, 1000), rng.randint(1, 4))
        case 4:
            return rng.choice([True, False, None])
        case 5:
            return [json_value(rng, depth - 1) for _ in range(rng.randint(0, 5))]
        case _:
            return json_object(rng, depth - 1)


def json_object(rng: random.Random, depth: int) -> dict[str, Any]:
    return {word(rng): json_value(rng, depth) for _ in range(rng.randint(3, 10))}


def expression(rng: random.Random, depth: int) -> str:
    """An expression of grammars/expressions.gbnf."""

    def some(least: int, most: int) -> list[str]:
        return [expression(rng, depth - 1) for _ in range(rng.randint(least, most))]

    match rng.randrange(3, 10) if depth and rng.random() < 0.8 else rng.randrange(3):
        case 0:
            return rng.choice([word(rng), f"{word(rng)}_{word(rng)}", f"{word(rng)}.{word(rng)}"])
        case 1:
            return str(rng.choice([rng.randint(0, 999), round(rng.uniform(0, 100), 2)]))
        case 2:
            return json.dumps(sentence(rng), ensure_ascii=False)
        case 3 | 4:
            return f" {rng.choice(['+', '-', '*', '/', '%', '**'])} ".join(some(2, 3))
        case 5:
            return f"({f' {rng.choice(_RELATIONS)} '.join(some(2, 2))})"
        case 6:
            return "({} if not {} else {})".format(*some(3, 3))
        case 7:
            return f"{word(rng)}({', '.join(some(0, 3))})"
        case 8:
            return f"{word(rng)}[{':'.join(some(1, 2))}]"
        case _:
            return f"[{', '.join(some(0, 4))}]"
