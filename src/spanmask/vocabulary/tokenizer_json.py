"""The tokenizer.json of Hugging Face's `tokenizers`. Its decoder says what a token's name means."""

from collections.abc import Callable, Iterator
from typing import Any

from spanmask.errors import VocabularyError
from spanmask.vocabulary import spelling
from spanmask.vocabulary.table import TokenTable

_Step = dict[str, Any]


def recognizes(document: dict[str, Any]) -> bool:
    return isinstance(document.get("model"), dict) and "vocab" in document["model"]


def read(document: dict[str, Any]) -> TokenTable:
    model = document["model"]
    steps = _decoding_steps(document)
    byte_level = any(step["type"] == "ByteLevel" for step in steps)
    bytes_of = _speller(steps)
    if isinstance(model["vocab"], dict):
        ids = model["vocab"]
        names = {token_id: name for name, token_id in ids.items()}
        unknown = ids.get(model.get("unk_token"))
    else:
        names = {token_id: name for token_id, (name, _score) in enumerate(model["vocab"])}
        unknown = model.get("unk_id")
    table = TokenTable()
    for token_id, name in names.items():
        table.set_text(token_id, bytes_of(name))
    for added in document.get("added_tokens") or ():
        token_id, name = added["id"], added["content"]
        if added.get("special"):
            table.set_special(token_id, name)
        elif names.get(token_id) != name:
            # Added tokens are found in the text before its bytes get their stand-ins.
            table.set_text(token_id, name.encode() if byte_level else bytes_of(name))
    if unknown is not None:
        table.set_special(unknown, names[unknown])
    return table


def _decoding_steps(document: dict[str, Any]) -> list[_Step]:
    if document.get("decoder"):
        return list(_flatten(document["decoder"], "decoders"))
    # Without a decoder, the way that text is encoded still shows the spelling.
    steps = _flatten(document.get("pre_tokenizer") or {"type": None}, "pretokenizers")
    spellings = [step for step in steps if step["type"] in ("ByteLevel", "Metaspace")]
    if not spellings:
        raise VocabularyError("the tokenizer has no decoder, so its tokens have no fixed bytes")
    fallback = [{"type": "ByteFallback"}] if document["model"].get("byte_fallback") else []
    return spellings + fallback


def _flatten(step: _Step, key: str) -> Iterator[_Step]:
    if step["type"] != "Sequence":
        yield step
        return
    for inner in step[key]:
        yield from _flatten(inner, key)


def _speller(steps: list[_Step]) -> Callable[[str], bytes]:
    replacements = []
    byte_level = byte_fallback = fused = False
    for step in steps:
        kind = step["type"]
        if kind == "ByteLevel":
            byte_level = fused = True
        elif kind == "ByteFallback":
            byte_fallback = True
        elif kind == "Fuse":
            fused = True
        elif kind == "Metaspace":
            replacements.append((step.get("replacement", spelling.SPACE_MARKER), " "))
        elif kind == "Replace" and "String" in step["pattern"]:
            replacements.append((step["pattern"]["String"], step["content"]))
        # Once the tokens are fused, Strip only drops the first space of the whole text.
        elif not (kind == "Strip" and fused):
            raise VocabularyError(
                f"the tokenizer's {kind} decoder is not supported: "
                "the bytes of a token must not depend on its neighbours"
            )

    def bytes_of(name: str) -> bytes:
        if byte_fallback and (byte := spelling.from_byte_piece(name)):
            return byte
        for old, new in replacements:
            name = name.replace(old, new)
        return spelling.from_byte_level(name) if byte_level else name.encode()

    return bytes_of
