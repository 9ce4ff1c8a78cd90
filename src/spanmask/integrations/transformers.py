"""A logits processor for `generate` in Hugging Face transformers."""

import inspect
import weakref
from collections.abc import Sequence
from typing import Any

import torch
import transformers

import spanmask
from spanmask.integrations._rows import Rows, check_arguments

__all__ = ["LogitsProcessor"]

_GENERATE = inspect.unwrap(transformers.GenerationMixin.generate).__code__


class LogitsProcessor(transformers.LogitsProcessor):  # type: ignore[misc]
    """Keeps what `generate` writes within a constraint, or within one for each prompt.

    With `max_new_tokens`, every output ends within that many tokens, the end token included; give
    `generate` the same number. One processor can serve many calls, in turn or on threads.
    """

    supports_continuous_batching = False

    def __init__(
        self,
        constraint: spanmask.Constraint | Sequence[spanmask.Constraint],
        *,
        max_new_tokens: int | None = None,
    ) -> None:
        self._constraints = list(constraint) if isinstance(constraint, Sequence) else [constraint]
        self._max_new_tokens = max_new_tokens
        self._generations: dict[int | None, Rows] = {}
        check_arguments(self._constraints, max_new_tokens)

    def reset(self) -> None:
        """Takes the next `input_ids` as a new prompt. Only for loops other than `generate`."""
        self._generations.pop(None, None)

    def __call__(self, input_ids: torch.Tensor, scores: torch.Tensor) -> Any:
        config, drafts_in_other_tokens = _running_generate()
        if drafts_in_other_tokens:
            return scores
        # Prompt lookup passes the same scores again.
        masked = scores.clone()
        self._rows_at(input_ids, config).apply(masked)
        return masked

    def _rows_at(self, input_ids: torch.Tensor, config: object) -> Rows:
        key = None if config is None else id(config)
        rows = self._generations.get(key)
        if rows is not None:
            if rows.step(input_ids):
                return rows
            if config is not None or rows.could_be_rewound(input_ids):
                rows.replay(input_ids)
                return rows
        elif config is not None:
            weakref.finalize(config, self._generations.pop, key, None)
        rows = self._generations[key] = Rows(self._constraints, input_ids, self._max_new_tokens)
        return rows


def _running_generate() -> tuple[object, bool]:
    """The config of the `generate` call that is running, and whether it is now waiting for an
    assistant that has another tokenizer.

    Tokens cannot show where a call begins, since its prompt may extend the last one, and
    transformers tells a processor nothing else. But each call makes its own copy of the config.
    """
    calls = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code is _GENERATE:
            calls.append(frame)
    if not calls:
        return None, False
    outermost = calls[-1].f_locals
    other_tokenizer = outermost.get("generation_mode_kwargs", {}).get("assistant_tokenizer")
    return outermost.get("generation_config"), len(calls) > 1 and other_tokenizer is not None
