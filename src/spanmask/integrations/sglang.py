"""A grammar backend for SGLang, which `--grammar-backend spanmask` selects."""

import dataclasses
import json
from collections.abc import Iterable
from typing import Any

import torch
from sglang.srt import runtime_context
from sglang.srt.constrained import base_grammar_backend as base
from sglang.srt.server_args import add_grammar_backend_choices

import spanmask
from spanmask.integrations._serving import accept_all, fill_or_end, grammar_of

__all__ = ["register"]

_CACHED_REQUESTS = 64
_ANY_JSON = "$$ANY$$"


def register() -> None:
    """The plugin's entry point."""
    if "spanmask" not in base.GRAMMAR_BACKEND_REGISTRY:
        base.register_grammar_backend("spanmask", _create_backend)
        add_grammar_backend_choices(["spanmask"])


def _create_backend(
    server_args: Any, tokenizer: Any, vocab_size: int, eos_token_ids: Iterable[int] | None
) -> Any:
    settings = runtime_context.get_serving()
    if settings.enable_strict_thinking:
        raise ValueError("the spanmask grammar backend does not support --enable-strict-thinking")
    if settings.constrained_json_whitespace_pattern:
        raise ValueError(
            "the spanmask grammar backend does not support --constrained-json-whitespace-pattern"
        )
    ends = {*(eos_token_ids or ()), tokenizer.eos_token_id} - {None}
    vocabulary = spanmask.Vocabulary.from_huggingface(
        tokenizer, eos_token_ids=sorted(ends) or None, size=vocab_size
    )
    compact = settings.constrained_json_disable_any_whitespace
    backend = _Backend(vocabulary, 0 if compact else settings.constrained_json_max_whitespace_cnt)
    if settings.reasoning_parser:
        backend = _after_reasoning(backend, settings.reasoning_parser, tokenizer)
    backend.cache = _BoundedCache()
    return backend


def _after_reasoning(backend: "_Backend", parser_name: str, tokenizer: Any) -> Any:
    """SGLang wraps its own backends in this way, but not a registered one."""
    from sglang.srt.constrained.reasoner_grammar_backend import ReasonerGrammarBackend
    from sglang.srt.parser.reasoning_parser import ReasoningParser

    parser = ReasoningParser(model_type=parser_name, stream_reasoning=False, tokenizer=tokenizer)
    if not parser.detector.get_think_end_token_ids(tokenizer):
        return backend
    return ReasonerGrammarBackend(backend, parser, tokenizer)


class _BoundedCache(dict[Any, Any]):
    """SGLang's own cache would keep the tables of every grammar that it ever saw."""

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if len(self) > _CACHED_REQUESTS:
            del self[next(iter(self))]


class _Request(base.BaseGrammarObject):  # type: ignore[misc]
    def __init__(self, constraint: spanmask.Constraint, stats: Any) -> None:
        super().__init__()
        self.grammar_stats = stats
        self._matcher = constraint.matcher()
        self._tokens_past_the_end = 0

    def accept_token(self, token: int) -> None:
        accepted = accept_all(self._matcher, [token])
        if accepted is None:
            raise ValueError(f"the grammar does not allow token {token} here")
        self._tokens_past_the_end += 1 - accepted
        self.current_token = token

    def rollback(self, k: int) -> None:
        self._matcher.rollback(max(k - self._tokens_past_the_end, 0))
        self._tokens_past_the_end = max(self._tokens_past_the_end - k, 0)

    def is_terminated(self) -> bool:
        return self._matcher.is_finished

    def fill_vocab_mask(self, vocab_mask: torch.Tensor, idx: int) -> None:
        ends = self._matcher.constraint.vocabulary.eos_token_ids
        fill_or_end(self._matcher, vocab_mask.numpy()[idx], ends)

    @staticmethod
    def allocate_vocab_mask(vocab_size: int, batch_size: int, device: Any) -> torch.Tensor:
        return torch.full((batch_size, (vocab_size + 31) // 32), -1, dtype=torch.int32)

    @staticmethod
    def reset_vocab_mask(vocab_mask: torch.Tensor) -> None:
        vocab_mask.fill_(-1)

    @staticmethod
    def move_vocab_mask(vocab_mask: torch.Tensor, device: Any) -> torch.Tensor:
        return vocab_mask.to(device, non_blocking=True)

    @staticmethod
    def apply_vocab_mask(logits: torch.Tensor, vocab_mask: torch.Tensor) -> None:
        spanmask.apply_masks(logits, vocab_mask)

    def copy(self) -> "_Request":
        stats = dataclasses.replace(self.grammar_stats, is_cache_hit=True, tree_traversal_time=[])
        return _Request(self._matcher.constraint, stats)

    def try_jump_forward(self, tokenizer: Any) -> None:
        return None


class _Backend(base.BaseGrammarBackend):  # type: ignore[misc]
    # ReasonerGrammarBackend takes these from the backend.
    allocate_vocab_mask = staticmethod(_Request.allocate_vocab_mask)
    move_vocab_mask = staticmethod(_Request.move_vocab_mask)
    apply_vocab_mask = staticmethod(_Request.apply_vocab_mask)

    def __init__(self, vocabulary: spanmask.Vocabulary, max_whitespace: int | None) -> None:
        super().__init__()
        self._vocabulary = vocabulary
        self._json_options = {} if max_whitespace is None else {"max_whitespace": max_whitespace}

    def dispatch_json(self, key_string: str) -> Any:
        return self._compile("json", "{}" if key_string == _ANY_JSON else key_string, "json")

    def dispatch_regex(self, key_string: str) -> Any:
        return self._compile("regex", key_string, "regex")

    def dispatch_ebnf(self, key_string: str) -> Any:
        return self._compile("grammar", key_string, "ebnf")

    def dispatch_structural_tag(self, key_string: str) -> Any:
        return self._compile("structural_tag", _in_standard_form(key_string), "structural_tag")

    def _compile(self, kind: str, source: str, dispatch_type: str) -> Any:
        try:
            grammar = grammar_of(kind, source, **self._json_options)
            constraint = spanmask.compile(grammar, self._vocabulary)
            return _Request(constraint, base.GrammarStats(dispatch_type=dispatch_type))
        except spanmask.SpanmaskError as error:
            return base.InvalidGrammarObject(str(error))


def _in_standard_form(source: str) -> str:
    """SGLang's legacy tags have `at_least_one`, and a null schema for any arguments."""
    try:
        legacy = json.loads(source)
        tags = [
            {
                "type": "tag",
                "begin": structure["begin"],
                "content": {
                    "type": "json_schema",
                    "json_schema": {} if structure.get("schema") is None else structure["schema"],
                },
                "end": structure["end"],
            }
            for structure in legacy["structures"]
        ]
        tagged = {
            "type": "triggered_tags",
            "triggers": legacy["triggers"],
            "tags": tags,
            "at_least_one": legacy.get("at_least_one", False),
        }
        return json.dumps({"type": "structural_tag", "format": tagged})
    except (ValueError, KeyError, TypeError, RecursionError):
        # It is in the current form, or has a fault that the reader of tags will name.
        return source
