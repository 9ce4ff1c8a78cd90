"""Random grammars, and their short texts by a fixed point over sets of strings.

An expression is a literal `str`, a rule's number, or a tuple that begins with its operator.
"""

import itertools

import spanmask
from tests.support import allowed

LETTERS = "ab"
LONGEST = 6
TOKENS = ["".join(token) for size in (1, 2, 3) for token in itertools.product(LETTERS, repeat=size)]
VOCABULARY = spanmask.Vocabulary([*map(str.encode, TOKENS), None], eos_token_ids=[len(TOKENS)])
COUNTS = [
    (0, None),
    (0, None),
    (1, None),
    (0, 1),
    (0, 1),
    (2, 2),
    (2, 3),
    (0, 2),
    (2, None),
    (0, 0),
]


def random_expression(rng, rules, depth):
    if depth == 0 or rng.random() < 0.2:
        if rules and rng.random() < 0.45:
            return rng.randrange(rules)
        return rng.choice(["a", "a", "b", "b", "ab", "ba", "aa", ""])
    operator = rng.choice(["sequence", "sequence", "choice", "choice", "repeat"])
    if operator == "repeat":
        return operator, random_expression(rng, rules, depth - 1), *rng.choice(COUNTS)
    return operator, *(random_expression(rng, rules, depth - 1) for _ in range(rng.randint(2, 3)))


def random_rules(rng):
    """Half of the grammars recurse mostly at the ends of their rules."""
    count = rng.randint(1, 4)
    if rng.random() < 0.5:
        return [random_expression(rng, count, rng.randint(1, 3)) for _ in range(count)]
    shapes = rng.sample(["tr", "rt", "rtr", "trt", "r", "trtr"], rng.randint(1, 2))

    def branch():
        shape = rng.choice([*shapes, *shapes, "t"])
        parts = (rng.randrange(count) if c == "r" else random_expression(rng, 0, 1) for c in shape)
        return "sequence", *parts

    return [("choice", *(branch() for _ in range(rng.randint(2, 4)))) for _ in range(count)]


def spelled(node):
    match node:
        case str():
            return f'"{node}"'
        case int():
            return f"r{node}"
        case "repeat", body, low, high:
            return f"({spelled(body)}){{{low},{'' if high is None else high}}}"
    return "(" + (" | " if node[0] == "choice" else " ").join(map(spelled, node[1:])) + ")"


def gbnf(rules):
    return "\n".join(f"r{number} ::= {spelled(body)}" for number, body in enumerate(rules))


def beginnings(rules):
    """The texts of the first rule, each cut to one more character than `LONGEST`."""
    known = [set() for _ in rules]

    def joined(firsts, seconds):
        cut = [{text[:room] for text in seconds} for room in range(LONGEST + 1, -1, -1)]
        return {first + second for first in firsts for second in cut[len(first)]}

    def texts(node):
        match node:
            case str():
                return {node}
            case int():
                return known[node]
            case "choice", *branches:
                return set().union(*map(texts, branches))
            case "sequence", *parts:
                found = {""}
                for part in parts:
                    found = joined(found, texts(part))
                return found
        _, body, low, high = node
        one, rounds = texts(body), [{""}]
        for _ in range(low + LONGEST + 1 if high is None else high):
            rounds.append(joined(rounds[-1], one))
        return set().union(*rounds[low:])

    while (grown := [texts(body) for body in rules]) != known:
        known = grown
    return known[0]


def check_masks(grammar, texts):
    """Each mask, after each short prefix, has just the tokens that lead on to one of the texts."""
    prefixes = {text[:end] for text in texts for end in range(len(text) + 1)}
    pending = [("", spanmask.compile(grammar, VOCABULARY, cache=False).matcher())]
    for text, matcher in pending:
        mask = allowed(matcher)
        assert matcher.is_complete == (len(TOKENS) in mask) == (text in texts), text
        for number, token in enumerate(TOKENS):
            longer = text + token
            if len(longer) <= LONGEST:
                fork = matcher.fork()
                assert fork.accept(number) == (number in mask) == (longer in prefixes), longer
                if len(token) == 1 and number in mask:
                    pending.append((longer, fork))
