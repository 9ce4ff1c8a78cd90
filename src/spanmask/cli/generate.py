"""`spanmask generate`: a model answers a prompt under a grammar."""

import argparse
import codecs
import sys
from pathlib import Path
from typing import Any

import spanmask


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("prompt", help="what to ask the model")
    parser.add_argument("--model", required=True, help="a hub name, a model folder or a GGUF file")
    parser.add_argument(
        "--max-new-tokens",
        type=int,
        default=256,
        metavar="N",
        help="finish the output within N tokens, the end token included (default: %(default)s)",
    )
    parser.add_argument(
        "--cut-off",
        action="store_true",
        help="stop at the token limit, instead of steering the output to end before it",
    )
    parser.add_argument(
        "--temperature", type=float, default=0, help="sample; 0, the default, is greedy search"
    )
    parser.add_argument("--seed", type=int, help="make sampling repeatable")
    parser.add_argument("--raw", action="store_true", help="do not apply the chat template")
    parser.add_argument("--device", default="cpu", help="a torch device (default: %(default)s)")


def run(grammar: spanmask.Grammar, arguments: argparse.Namespace) -> int:
    """Streams the output. Returns 1 if it is incomplete."""
    if arguments.max_new_tokens < 1:
        raise spanmask.SpanmaskError("--max-new-tokens must be at least 1")
    if not arguments.temperature >= 0:
        raise spanmask.SpanmaskError("--temperature must not be negative")
    try:
        import torch

        from spanmask.integrations.transformers import LogitsProcessor
    except ImportError as error:
        raise spanmask.SpanmaskError(
            f"generate needs {error.name}: install spanmask's `generate` extra"
        ) from error

    tokenizer, model = _load(arguments.model, arguments.device)
    vocabulary = _vocabulary(arguments.model, tokenizer, model)
    constraint = spanmask.compile(grammar, vocabulary)
    budget = None if arguments.cut_off else arguments.max_new_tokens
    sampling = {"temperature": arguments.temperature} if arguments.temperature else {}
    if arguments.seed is not None:
        torch.manual_seed(arguments.seed % 2**64)
    printer = _Printer(constraint)
    model.generate(
        **_encode(tokenizer, arguments.prompt, arguments.raw).to(model.device),
        logits_processor=[LogitsProcessor(constraint, max_new_tokens=budget)],
        max_new_tokens=arguments.max_new_tokens,
        eos_token_id=list(vocabulary.eos_token_ids),
        pad_token_id=vocabulary.eos_token_ids[0],
        num_beams=1,
        do_sample=bool(sampling),
        streamer=printer,
        **sampling,
    )
    if printer.matcher.is_complete:
        return 0
    print(
        f"spanmask: the output is incomplete: it was cut off at {arguments.max_new_tokens} tokens",
        file=sys.stderr,
    )
    return 1


def _is_gguf(name: str) -> bool:
    return name.lower().endswith(".gguf") or Path(name).is_file()


def _load(name: str, device: str) -> tuple[Any, Any]:
    import transformers

    source, options = name, dict[str, Any]()
    if _is_gguf(name):
        # Names a missing or damaged file more plainly than transformers does.
        spanmask.Vocabulary.from_file(name, eos_token_ids=())
        source, options = str(Path(name).absolute().parent), {"gguf_file": Path(name).name}
    elif not Path(name).exists() and (Path(name).is_absolute() or name.startswith(".")):
        raise spanmask.SpanmaskError(f"{name}: no such model folder")
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(source, **options)
        model: Any = transformers.AutoModelForCausalLM.from_pretrained(source, **options)
        return tokenizer, model.to(device)
    except Exception as error:
        # transformers, torch and the readers of weights each have errors of their own.
        raise spanmask.SpanmaskError(f"cannot load the model {name}: {error}") from error


def _vocabulary(name: str, tokenizer: Any, model: Any) -> spanmask.Vocabulary:
    if _is_gguf(name):
        return spanmask.Vocabulary.from_file(name)
    listed = model.generation_config.eos_token_id
    ends = [tokenizer.eos_token_id, *(listed if isinstance(listed, list) else [listed])]
    return spanmask.Vocabulary.from_huggingface(
        tokenizer,
        eos_token_ids=[end for end in ends if end is not None] or None,
        size=model.config.get_text_config().vocab_size,
    )


def _encode(tokenizer: Any, prompt: str, raw: bool) -> Any:
    if raw or not tokenizer.chat_template:
        inputs = tokenizer(prompt, return_tensors="pt", return_token_type_ids=False)
        if not inputs["input_ids"].numel():
            raise spanmask.SpanmaskError("the prompt is empty")
        return inputs
    return tokenizer.apply_chat_template(
        [{"role": "user", "content": prompt}],
        add_generation_prompt=True,
        return_tensors="pt",
        return_dict=True,
    )


class _Printer:
    """A streamer that prints the very bytes that the constraint saw, which a decoder may not."""

    def __init__(self, constraint: spanmask.Constraint) -> None:
        self.matcher = constraint.matcher()
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._past_the_prompt = False
        self._line_is_open = False

    def put(self, token_ids: Any) -> None:
        if not self._past_the_prompt:
            self._past_the_prompt = True
            return
        for token in token_ids.flatten().tolist():
            if not self.matcher.accept(token):
                raise spanmask.DeadEndError(f"the model wrote token {token}, which was masked")
            if not self.matcher.is_finished:
                self._print(self._decoder.decode(self.matcher.constraint.vocabulary[token] or b""))

    def end(self) -> None:
        self._print(self._decoder.decode(b"", final=True))
        # In a file or a pipe, one more line end could take the output out of the language.
        if self._line_is_open:
            print(file=sys.stdout if sys.stdout.isatty() else sys.stderr, flush=True)

    def _print(self, text: str) -> None:
        if text:
            print(text, end="", flush=True)
            self._line_is_open = not text.endswith("\n")
