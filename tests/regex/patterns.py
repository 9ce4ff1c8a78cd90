"""Random regular expressions over a few characters, and texts and tokens to try them with."""

import itertools

from tests.support import vocabulary_of

ALPHABET = "ab é\n"

_CHARACTERS = ["a", "a", "a", "b", "b", " ", "é", r"\n", "[ab]", "[^a]", ".", r"\w", r"\W", r"\s"]
_CHARACTERS += ["[a-é]", r"[^\Wb]", "(?i:A)", "(?i:[ÉB])", "(?s:.)", r"(?a:\w)", "ab"]
_ANCHORS = [r"\b", r"\b", r"\B", "^", "$", r"\A", r"\Z", "(?m:^)", "(?m:$)", r"(?a:\b)"]
_BEHIND = ["a", "b", "[ab]", r"\s", "é", "a| ", "[^a]|b", r"\b"]
_COUNTS = ["*", "+", "+", "?", "{2}", "{,2}", "{1,3}", "{2,}", "{0}"]


def random_pattern(rng, depth=3, look=0.15, atomic=0.0):
    """`look` is the share of assertions, and `atomic` that of groups that never backtrack."""

    def inner():
        return random_pattern(rng, depth - 1, look, atomic)

    if rng.random() < look:
        kind = rng.randrange(4 if depth else 2)
        if kind == 0:
            return rng.choice(_ANCHORS)
        if kind == 1:
            return f"(?<{rng.choice('=!')}{rng.choice(_BEHIND)})"
        return f"(?{rng.choice('=!')}{inner()})"
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(_CHARACTERS)
    if rng.random() < atomic:
        return rng.choice([f"(?>{inner()})", f"(?:{inner()}){rng.choice(_COUNTS)}+"])
    kind = rng.randrange(3)
    if kind == 0:
        return "".join(inner() for _ in range(rng.randint(2, 3)))
    if kind == 1:
        branches = [inner() if rng.random() < 0.85 else "" for _ in range(rng.randint(2, 3))]
        return f"(?:{'|'.join(branches)})"
    return f"(?:{inner()}){rng.choice(_COUNTS)}{rng.choice(['', '', '?'])}"


def short_texts(alphabet, longest):
    sizes = range(longest + 1)
    return ["".join(text) for size in sizes for text in itertools.product(alphabet, repeat=size)]


def spanning_vocabulary(alphabet):
    """Tokens of up to three characters, and their pieces that start or end inside a character."""
    texts = [text.encode() for text in short_texts(alphabet, 3)]
    pieces = {piece for text in texts for piece in (text, text[1:], text[:-1])}
    return vocabulary_of(*sorted(piece for piece in pieces if len(piece) > 1))
