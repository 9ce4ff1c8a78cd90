"""SGLang's real plugin loader and base classes, called as its scheduler calls them.

The server itself needs CUDA.
"""

import json
from types import SimpleNamespace

import pytest
import torch
from sglang.srt import plugins, runtime_context, server_args
from sglang.srt.constrained import base_grammar_backend as base

from tests.integrations import samples

KEYS = {
    "json": ("json", json.dumps(samples.SCHEMA)),
    "regex": ("regex", samples.REGEX),
    "gbnf": ("ebnf", samples.GBNF),
    "lark": ("ebnf", samples.LARK),
    "structural_tag": ("structural_tag", json.dumps(samples.TAG)),
}
WIDTH = 49_216
END = 2


@pytest.fixture
def create(tokenizer, monkeypatch):
    plugins.load_plugins()

    def create(**settings):
        arguments = server_args.ServerArgs(model_path="", grammar_backend="spanmask", **settings)
        # Publishing the arguments, as the server does, imports every model and its libraries.
        monkeypatch.setattr(runtime_context, "get_serving", lambda: arguments)
        monkeypatch.setattr(base, "get_exec", lambda: SimpleNamespace(kernel=arguments))
        return base.create_grammar_backend(arguments, tokenizer, WIDTH, {END})

    return create


def request(backend, key, reasoning=False):
    grammar, was_cached = backend.get_cached_or_future_value(key, reasoning)
    if not was_cached:
        grammar = grammar.result()
        backend.set_cache(key, grammar.copy())
    return grammar


def masked(grammars, logits):
    first = next(filter(None, grammars))
    masks = first.allocate_vocab_mask(vocab_size=WIDTH, batch_size=len(grammars), device="cpu")
    rows = [base.GrammarRow(*row) for row in enumerate(grammars) if row[1]]
    first.fill_vocab_mask_batched(rows, masks)
    base.GrammarMask(first, first.move_vocab_mask(masks, "cpu")).apply(logits)
    return logits


def allowed(grammar):
    return masked([grammar], torch.zeros(1, WIDTH))[0].isfinite().nonzero().flatten().tolist()


def takes(grammar, tokens):
    try:
        for token in tokens:
            grammar.accept_token(token)
    except ValueError:
        return False
    return True


def test_the_command_line_offers_the_backend(create):
    assert server_args.GRAMMAR_BACKEND_CHOICES.count("spanmask") == 1


@pytest.mark.parametrize("kind", KEYS)
def test_random_logits_give_valid_output_cached_or_not(create, tokenizer, kind):
    backend = create()
    torch.manual_seed(0)
    for _ in range(2):
        grammar, tokens = request(backend, KEYS[kind]), []
        while not grammar.is_terminated():
            logits = masked([None, grammar], torch.randn(2, WIDTH))
            assert logits[0].isfinite().all()
            tokens.append(int(logits[1].argmax()))
            grammar.accept_token(tokens[-1])
        samples.check(kind, tokenizer.decode(tokens[:-1]))


def test_copies_are_fresh_and_rollback_crosses_the_end(create, tokenizer):
    grammar = request(create(), ("regex", "a"))
    start = allowed(grammar)
    assert not takes(grammar, [END])
    assert takes(grammar, [*start, END, 77])
    assert allowed(grammar.copy()) == start
    grammar.rollback(2)
    assert not grammar.is_terminated()
    assert allowed(grammar) == [END]


def test_a_bad_grammar_is_an_invalid_object_with_the_cause(create):
    grammar = request(create(), ("ebnf", "root ::= missing"))
    assert isinstance(grammar, base.InvalidGrammarObject)
    assert "missing" in grammar.error_message


def test_legacy_tags_with_sglangs_own_fields(create, tokenizer):
    backend = create()
    tag = {
        "type": "structural_tag",
        "structures": [{"begin": "<f>", "schema": None, "end": "</f>"}],
        "triggers": ["<f"],
    }
    for at_least_one in (False, True):
        key = ("structural_tag", json.dumps(tag | {"at_least_one": at_least_one}))
        assert takes(request(backend, key), [*tokenizer.encode("<f>[1]</f>"), END])
        assert takes(request(backend, key), [*tokenizer.encode("no call"), END]) != at_least_one


def test_compact_json(create, tokenizer):
    backend = create(constrained_json_disable_any_whitespace=True)
    assert takes(request(backend, ("json", "$$ANY$$")), tokenizer.encode("[1,2]"))
    assert not takes(request(backend, ("json", "$$ANY$$")), tokenizer.encode("[1, 2]"))


def test_the_grammar_starts_after_the_reasoning(create, tokenizer):
    grammar = request(create(reasoning_parser="deepseek-r1"), ("regex", "a"), reasoning=True)
    assert len(allowed(grammar)) == WIDTH
    assert takes(grammar, tokenizer.encode("Let me see") + tokenizer.encode("</think>"))
    assert allowed(grammar) == tokenizer.encode("a")


def test_the_cache_is_bounded(create):
    backend = create()
    for number in range(100):
        request(backend, ("regex", str(number)))
    assert len(backend.cache) == 64
