"""XGrammar's structural tags: free text with tool calls in it."""

import json
from collections.abc import Mapping
from typing import Any

from spanmask.errors import GrammarError
from spanmask.grammar import expressions
from spanmask.grammar.form import Form
from spanmask.grammar.structural_tag.fields import Fields
from spanmask.grammar.structural_tag.formats import Reader
from spanmask.limits import Limits, exceeded


def lower(tag: Mapping[str, Any] | str, limits: Limits) -> Form:
    if not isinstance(tag, Mapping | str):
        raise TypeError(f"a structural tag is a mapping or JSON text, not {type(tag).__name__}")
    build = expressions.Builder(limits)
    try:
        root = Reader(build).document(Fields(_parsed(tag, limits), "", build))
    except RecursionError:
        raise exceeded(limits, "nesting", "the structural tag's depth") from None
    return expressions.lower(root, build)


def _parsed(tag: Mapping[str, Any] | str, limits: Limits) -> Any:
    if not isinstance(tag, str):
        return tag
    if len(tag) > limits.source_size:
        raise exceeded(limits, "source_size", "the structural tag")
    try:
        return json.loads(tag.removeprefix("\ufeff"))
    except json.JSONDecodeError as error:
        raise GrammarError(
            f"not JSON: {error.msg}", line=error.lineno, column=error.colno
        ) from None
    except ValueError as error:
        raise GrammarError(f"not JSON: {error}") from None
