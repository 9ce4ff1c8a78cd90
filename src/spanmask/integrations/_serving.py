"""What the backends for serving engines share."""

import functools
import json
import logging
import re
from collections.abc import Sequence
from typing import Any

import spanmask
from spanmask.integrations._rows import allow_only

_logger = logging.getLogger(__name__)

# Comments, and then the head of a rule.
_GBNF_OPENING = re.compile(r"(?:\s|#[^\n]*+)*+[\w.-]++(?:\s|#[^\n]*+|\[[^\]\n]*+\])*+::=")


@functools.lru_cache(maxsize=32)
def grammar_of(kind: str, source: str, **json_options: Any) -> spanmask.Grammar:
    """The grammar of a request. The kinds are vLLM's request types, in lower case."""
    match kind:
        case "json":
            return spanmask.Grammar.from_json_schema(source, **json_options)
        case "json_object":
            return spanmask.Grammar.from_json_schema({"type": "object"}, **json_options)
        case "regex":
            return spanmask.Grammar.from_regex(source)
        case "choice":
            return spanmask.Grammar.from_choices(json.loads(source))
        case "structural_tag":
            return spanmask.Grammar.from_structural_tag(source)
        case "grammar" if _GBNF_OPENING.match(source):
            return spanmask.Grammar.from_gbnf(source)
        case "grammar":
            return spanmask.Grammar.from_lark(source)
    raise spanmask.GrammarError(f"requests of the kind {kind!r} are not supported")


def fill_or_end(matcher: spanmask.Matcher, mask: Any, eos_token_ids: Sequence[int]) -> None:
    """Fills a mask without raising, which would stop the engine and every request in it.

    After an error the mask allows only the end. The matcher refuses that if the output is not
    complete, and then the engine fails this one request.
    """
    try:
        matcher.fill_mask(mask)
    except spanmask.SpanmaskError as error:
        _logger.error("ending a request: %s", error)
        allow_only(mask, eos_token_ids)


def accept_all(matcher: spanmask.Matcher, token_ids: Sequence[int]) -> int | None:
    """Accepts the tokens up to the first end token and counts them, or changes nothing."""
    accepted = 0
    try:
        for token in token_ids:
            if matcher.is_finished:
                break
            if not matcher.accept(token):
                matcher.rollback(accepted)
                return None
            accepted += 1
    except spanmask.SpanmaskError as error:
        _logger.error("refusing a token: %s", error)
        matcher.rollback(accepted)
        return None
    return accepted
