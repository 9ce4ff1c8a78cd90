"""Real texts of the built-in languages, and random walks under their masks.

A uniform choice among a model's tokens mostly wanders in names, strings and comments. So there is
also a small vocabulary of each language's own words, which reaches the rest of the grammar.
"""

import functools
import keyword
from pathlib import Path

import numpy as np

import spanmask
from tests import assets, support

SHARED_WORDS = "( ) [ ] { } , : ; . = == != < > <= >= + - * / % & | ^ << >> a b T 0 42 1.5e3 0x1F"
WORDS = {
    "json": r'{ } [ ] , : true false null 0 -12 1.5e3 "" "a" "\u00e9\n"',
    "python": f"{SHARED_WORDS} {' '.join(keyword.kwlist + keyword.softkwlist)}"
    """ ** // @ ~ -> := += **= ... 2j "s" b's' f"{a}" '''s'''""",
    "go": f"""{SHARED_WORDS} break case chan const continue default defer else fallthrough for func
    go goto if import interface map package range return select struct switch type var
    && || &^ <- ++ -- := += <<= ! ~ ... _ 2i 'c' "s" `s` /*c*/""",
    "java": f"""{SHARED_WORDS} abstract assert boolean break case catch class continue default do
    else enum exports extends final finally for if implements import instanceof int interface module
    native new non-sealed null open opens package permits private protected provides public record
    requires return sealed static strictfp super switch synchronized this throw throws to transient
    transitive true try uses var void volatile while with yield
    && || ++ -- += >>>= >>> ! ~ ? -> :: ... @ 7L 'c' "s" /*c*/""",
    "sql": f"""{SHARED_WORDS} abort all and as asc between by case cast collate conflict cross
    current current_date default delete desc distinct do else end escape except exclude exists fail
    filter first following from full glob group groups having ignore in indexed inner insert
    intersect into is isnull join last left like limit match materialized natural no not nothing
    notnull null nulls offset on or order others outer over partition preceding range recursive
    replace returning right rollback row rows select set then ties unbounded union update using
    values when where window with || <> -> ->> ~ ? :p 's' "q" [q] x'00' /*c*/""",
}


@functools.cache
def grammar(language):
    return spanmask.Grammar.builtin(language)


def accepts(language, data):
    matcher = spanmask.compile(grammar(language), support.BYTES).matcher()
    return matcher.accept_bytes(data) and matcher.is_complete


def real_texts(language):
    """Yields the name and bytes of each file of the standard library, or of our SQL statements."""
    if language == "sql":
        lines = Path(__file__).with_name("statements.sql").read_bytes().splitlines()
        statements = [line for line in lines if line and not line.startswith(b"--")]
        yield from ((line.decode(), line) for line in statements)
    elif language != "json":
        yield from assets.standard_library(language)


def over_words(language):
    """A constraint over the language's words, and the ids of those."""
    words = [f"{word} " for word in WORDS[language].split()]
    words += [f"\n{'    ' * depth}" for depth in range(5 if language == "python" else 1)]
    vocabulary = support.vocabulary_of(*words)
    return spanmask.compile(grammar(language), vocabulary), range(256, 256 + len(words))


def over_llama3(language):
    """A constraint over the Llama-3 vocabulary, and the ids of its ordinary tokens."""
    return spanmask.compile(grammar(language), assets.vocabulary("llama3")), range(128_000)


def walk(constraint, token_ids, rng, steps, prefix=b""):
    """The prefix, up to `steps` tokens drawn evenly from those allowed, and the completion."""
    matcher, data = constraint.matcher(), prefix
    assert matcher.accept_bytes(prefix)
    mask = spanmask.allocate_masks(1, constraint.vocabulary)[0]
    for _ in range(steps):
        matcher.fill_mask(mask)
        bits = np.unpackbits(mask.view(np.uint8), bitorder="little").view(bool)
        choices = np.flatnonzero(bits[token_ids.start : token_ids.stop])
        if not len(choices):
            break
        token = token_ids[rng.choice(choices)]
        assert matcher.accept(token)
        data += constraint.vocabulary[token]
    ending = matcher.completion()
    assert matcher.accept_bytes(ending)
    assert matcher.is_complete
    return data + ending


def beginning(text, rng):
    """The text up to one of its spaces."""
    return text[: text.rfind(b" ", 0, rng.randrange(len(text) + 1)) + 1]
