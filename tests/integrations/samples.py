"""A request in each format, and an independent judge of its output."""

import json
import re

import jsonschema
import lark

import spanmask

SCHEMA = {
    "type": "object",
    "properties": {
        "city": {"type": "string", "maxLength": 12},
        "sizes": {"type": "array", "items": {"enum": [1, 20, 300]}, "maxItems": 3},
    },
    "required": ["city", "sizes"],
    "additionalProperties": False,
}
LARK = """
start: NAME " = " sum ";"
sum: term (" + " term)~0..2
term: NUMBER | NAME | "(" NUMBER " * " NAME ")"
NAME: /[a-z]{1,5}/
NUMBER: /[0-9]{1,3}/
"""
GBNF = """
# Nested lists.
root ::= "[" item ("," item)? "]"
item ::= [0-9] | "[" [a-z] "]"
"""
REGEX = r"[0-9]{2,4}-[a-fé]{1,6}!"
CHOICES = ["Paris", "Parma", "東京"]
TAG = {
    "type": "structural_tag",
    "format": {
        "type": "tag",
        "begin": "<call>",
        "content": {"type": "json_schema", "json_schema": SCHEMA},
        "end": "</call>",
    },
}

FORMATS = {
    "json": lambda: spanmask.Grammar.from_json_schema(SCHEMA),
    "lark": lambda: spanmask.Grammar.from_lark(LARK),
    "gbnf": lambda: spanmask.Grammar.from_gbnf(GBNF),
    "regex": lambda: spanmask.Grammar.from_regex(REGEX),
    "choice": lambda: spanmask.Grammar.from_choices(CHOICES),
    "structural_tag": lambda: spanmask.Grammar.from_structural_tag(TAG),
}

_LARK_PARSER = lark.Lark(LARK)


def check(kind, text):
    match kind:
        case "json":
            jsonschema.validate(json.loads(text), SCHEMA)
        case "json_object":
            assert isinstance(json.loads(text), dict)
        case "lark":
            _LARK_PARSER.parse(text)
        case "gbnf":
            assert re.fullmatch(r"\[([0-9]|\[[a-z]\])(,([0-9]|\[[a-z]\]))?\]", text)
        case "regex":
            assert re.fullmatch(REGEX, text)
        case "choice":
            assert text in CHOICES
        case _:
            check("json", re.fullmatch("<call>(.*)</call>", text, re.DOTALL)[1])
