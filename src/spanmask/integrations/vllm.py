"""A structured-output backend for vLLM, which `SPANMASK_VLLM=1` turns on.

vLLM has no way to register a backend, so this one takes the place of its XGrammar backend.
"""

import importlib
import os
from collections.abc import Iterable
from typing import Any

import spanmask
from spanmask.integrations._serving import accept_all, fill_or_end, grammar_of

__all__ = ["register"]

_PACKAGE = "vllm.v1.structured_output"
_NAMES_NEEDED = (
    (_PACKAGE, "XgrammarBackend"),
    (f"{_PACKAGE}.backend_xgrammar", "validate_xgrammar_grammar"),
    (f"{_PACKAGE}.backend_types", "StructuredOutputGrammar"),
    (f"{_PACKAGE}.request", "get_structured_output_key"),
    ("vllm.exceptions", "VLLMClientError"),
)


def register() -> None:
    """The plugin's entry point. vLLM calls it in each of its processes, asked for or not."""
    if os.environ.get("SPANMASK_VLLM", "").lower() not in ("1", "true", "yes", "on"):
        return
    modules = {name: _module_with(module, name) for module, name in _NAMES_NEEDED}
    key_of = modules["get_structured_output_key"].get_structured_output_key
    # After its own VLLMValidationError, vLLM would hand the whole engine to another backend.
    refusal = modules["VLLMClientError"].VLLMClientError

    def validate(sampling_params: Any) -> None:
        if sampling_params.structured_outputs is None:
            return
        request_type, source = key_of(sampling_params.structured_outputs)
        try:
            grammar_of(request_type.name.lower(), source)
        except spanmask.SpanmaskError as error:
            raise refusal(f"spanmask cannot enforce this structured output: {error}") from error

    modules["StructuredOutputGrammar"].StructuredOutputGrammar.register(_Request)
    modules["XgrammarBackend"].XgrammarBackend = _Backend
    modules["validate_xgrammar_grammar"].validate_xgrammar_grammar = validate


def _module_with(module_name: str, name: str) -> Any:
    try:
        module = importlib.import_module(module_name)
        getattr(module, name)
    except (ImportError, AttributeError) as error:
        raise spanmask.SpanmaskError(
            f"spanmask's plugin needs {module_name}.{name}, which this vLLM lacks (0.32 has it): "
            "upgrade spanmask, or unset SPANMASK_VLLM"
        ) from error
    return module


class _Backend:
    """vLLM's `StructuredOutputBackend`."""

    def __init__(self, vllm_config: Any, tokenizer: Any, vocab_size: int) -> None:
        self._vocabulary = spanmask.Vocabulary.from_huggingface(tokenizer, size=vocab_size)
        compact = vllm_config.structured_outputs_config.disable_any_whitespace
        self._json_options = {"max_whitespace": 0} if compact else {}

    def compile_grammar(
        self, request_type: Any, grammar_spec: str, stop_token_ids: Iterable[int] | None = None
    ) -> "_Request":
        grammar = grammar_of(request_type.name.lower(), grammar_spec, **self._json_options)
        ends = sorted(stop_token_ids or self._vocabulary.eos_token_ids)
        return _Request(spanmask.compile(grammar, self._vocabulary), ends)

    def allocate_token_bitmask(self, max_num_seqs: int) -> Any:
        import torch

        return torch.from_numpy(spanmask.allocate_masks(max_num_seqs, self._vocabulary))

    def destroy(self) -> None:
        grammar_of.cache_clear()


class _Request:
    """vLLM's `StructuredOutputGrammar`."""

    def __init__(self, constraint: spanmask.Constraint, eos_token_ids: list[int]) -> None:
        self._matcher = constraint.matcher(eos_token_ids=eos_token_ids)
        self._eos_token_ids = eos_token_ids

    def accept_tokens(self, request_id: str, tokens: list[int]) -> bool:
        return accept_all(self._matcher, tokens) is not None

    def validate_tokens(self, tokens: list[int]) -> list[int]:
        trial = self._matcher.fork()
        for count, token in enumerate(tokens):
            if not accept_all(trial, [token]):
                return tokens[:count]
        return list(tokens)

    def rollback(self, num_tokens: int) -> None:
        self._matcher.rollback(num_tokens)

    def fill_bitmask(self, bitmask: Any, batch_index: int) -> None:
        fill_or_end(self._matcher, bitmask.numpy()[batch_index], self._eos_token_ids)

    def is_terminated(self) -> bool:
        return self._matcher.is_finished

    def reset(self) -> None:
        self._matcher.reset()
