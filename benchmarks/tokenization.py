"""The real tokenizers, so that every engine replays the ids that a model would emit."""

import base64
import functools

import sentencepiece
import tiktoken

from tests import assets

LLAMA3_SIZE = 128_256
LLAMA3_END = 128_001

# How Llama-3 and Qwen-2 cut text before merging. They differ only in the digits of one piece.
_PIECES = (
    r"(?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|%s"
    r"| ?[^\s\p{L}\p{N}]+[\r\n]*|\s*[\r\n]+|\s+(?!\S)|\s+"
)
_TIKTOKEN_FILES = {"llama3": (assets.LLAMA3, r"\p{N}{1,3}"), "qwen2": (assets.QWEN2, r"\p{N}")}


def token_bytes(vocabulary: str) -> list[bytes]:
    """The text tokens of a tiktoken file, by id."""
    path, _ = _TIKTOKEN_FILES[vocabulary]
    return [base64.b64decode(line.split()[0]) for line in path.read_bytes().splitlines()]


def piece_pattern(vocabulary: str) -> str:
    return _PIECES % _TIKTOKEN_FILES[vocabulary][1]


@functools.cache
def _encoding(vocabulary: str) -> tiktoken.Encoding:
    ranks = {data: rank for rank, data in enumerate(token_bytes(vocabulary))}
    return tiktoken.Encoding(
        vocabulary, pat_str=piece_pattern(vocabulary), mergeable_ranks=ranks, special_tokens={}
    )


@functools.cache
def _mistral() -> sentencepiece.SentencePieceProcessor:
    return sentencepiece.SentencePieceProcessor(model_file=str(assets.MISTRAL))


def encode(text: str, vocabulary: str = "llama3") -> list[int]:
    if vocabulary == "mistral":
        # SentencePiece puts a space first. A line feed, which merges with nothing, splits it off.
        return list(_mistral().encode("\n" + text)[2:])
    return _encoding(vocabulary).encode_ordinary(text)
