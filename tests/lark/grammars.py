"""Random Lark grammars, and Lark as their judge."""

import re

import lark
from lark.indenter import DedentError, Indenter

from tests.regex.patterns import ALPHABET, random_pattern, short_texts

MODES = [
    ("lalr", "contextual"),
    ("lalr", "basic"),
    ("earley", "basic"),
    ("earley", "dynamic"),
    ("earley", "dynamic_complete"),
]

INDENTED_ALPHABET = "ab() \n\t#"

_STRINGS = ['"a"', '"a"', '"b"', '"b"', '"ab"', '"aa"', '"ba"', '"aba"', '"é"', '" "', r'"\n"']
_STRINGS += ['"A"i', '"aB"i', '"É"i', '"a "', '"bé"']
_REGEXES = ["/a+/", "/[ab]+/", r"/\w+/", "/[ab]/", "/[aé]/", "/a|ab/", "/a+b?/", "/[ab]+/i"]
_REGEXES += ["/a.*?b/", "/(ab)+/", "/a(?!b)/", r"/b\b/", "/(?<!a)b/", "/ab*a/", '"a".."b"']
_IGNORED = ['" "', "/ +/", r"/\s+/", r"/é[^\n]*/", "/é.*?é/", '"b"', r"/ (?=a)/"]
_SHORT_TEXTS = short_texts(ALPHABET, 3)


class Blocks(Indenter):
    NL_type = "_NL"
    OPEN_PAREN_types = ("OPEN",)
    CLOSE_PAREN_types = ("CLOSE",)
    INDENT_type = "_IN"
    DEDENT_type = "_OUT"
    tab_len = 2


def _literal(rng):
    kind = rng.random()
    if kind < 0.75:
        return rng.choice(_STRINGS if kind < 0.45 else _REGEXES)
    return _regex(rng, rng.randint(1, 3))


def _regex(rng, depth):
    while True:
        pattern = random_pattern(rng, depth)
        if re._parser.parse(pattern).getwidth()[0]:
            return f"/{pattern}/"


def _body(rng, atom, depth, counts):
    def item():
        text = atom()
        if depth and rng.random() < 0.2:
            text = rng.choice(["({})", "({})", "[{}]"]).format(_body(rng, atom, depth - 1, counts))
        return text + (rng.choice(counts) if rng.random() < 0.3 else "")

    lengths = rng.choices([0, 1, 2, 3], [1, 6, 6, 3], k=rng.choice([1, 1, 2, 2, 3]))
    return " | ".join(" ".join(item() for _ in range(length)) for length in lengths)


def _priority(rng):
    return rng.choice([""] * 6 + [".1", ".2", ".-1"])


def random_grammar(rng, counts=("?", "*", "+", "+", "~2", "~0..2", "~1..5"), depth=1):
    terminals, lines = [], []
    for name in rng.sample(["A", "B", "_C", "SPACE"], rng.randint(1, 3)):
        body = _literal(rng)
        if rng.random() < 0.3:
            parts = [*terminals, _literal(rng), _literal(rng)]
            body += " " + _body(rng, lambda parts=parts: rng.choice(parts), 1, ["?", "+", "~1..2"])
        lines.append(f"{name}{_priority(rng)}: {body}")
        terminals.append(name)
    rules = ["start", "x", "_y"][: rng.randint(1, 3)]
    has_template = rng.random() < 0.2

    def atom():
        kind = rng.random()
        if has_template and kind < 0.15:
            return f"t{{{atom()}}}"
        return rng.choice(rules if kind < 0.3 else terminals) if kind < 0.7 else _literal(rng)

    for name in rules:
        lines.append(f"{rng.choice(['', '', '!'])}{name}{_priority(rng)}: ")
        lines[-1] += _body(rng, atom, depth, counts)
    if has_template:
        parts = ["p", "p", _literal(rng)]
        lines.append(f"t{{p}}: {_body(rng, lambda: rng.choice(parts), depth, counts)}")
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        lines.append(f"%ignore {rng.choice(_IGNORED + terminals)}")
    rng.shuffle(lines)
    return "\n".join(lines)


def random_recursive_grammar(rng):
    """Many short rules that call each other, over terminals that the lexer confuses."""
    rules = ["start", "x", "y", "z"][: rng.randint(2, 4)]
    terminals = ['"a"', '"b"', '" "', '"é"', rng.choice(['"ab"', '"aa"', "/[ab]/", "/b+/"])]
    lines = []
    for name in rules:
        lengths = rng.choices([0, 1, 2, 3], [2, 3, 5, 4], k=rng.randint(2, 3))
        bodies = {" ".join(rng.choices(rules + terminals, k=length)) for length in lengths}
        lines.append(f"{name}{rng.choice(['', '.1', '.2', '.3'])}: {' | '.join(sorted(bodies))}")
    return "\n".join(lines)


def random_lexical_grammar(rng):
    """Intricate terminals, in rules that show where each match ends."""
    start = rng.choice(
        ["A", "A B?", "A ONE", "ONE A | B ONE", "A B | B B A", '(A "b" | B | "ab")+']
    )
    terminals = [f"{name}{_priority(rng)}: {_regex(rng, rng.randint(2, 4))}" for name in "AB"]
    ignored = [f"%ignore {_regex(rng, 2)}"] * (rng.random() < 0.2)
    return "\n".join([f"start: {start}", *terminals, "ONE.-2: /./s", *ignored])


def random_plain_grammar(rng, kind):
    return (random_grammar, random_lexical_grammar, random_recursive_grammar)[kind](rng)


def indented_text(rng):
    words = ["a", "a", "aa", "a a", "(a)", "(\n a)", "(a\n)", "a#", "#", "", ")"]
    text, indents = "", [""]
    for _ in range(rng.randint(1, 5)):
        if rng.random() < 0.4:
            text += f"{indents[-1]}b\n"
            indents.append(indents[-1] + rng.choice([" ", "  ", "\t"]))
        text += f"{indents[-1]}{rng.choice(words)}\n"
        del indents[rng.randint(1, len(indents)) :]
    return text + rng.choice(["", "", "a", " "])


def random_indented_grammar(rng):
    """For `Blocks`, over "ab()#", blanks and newlines."""
    newline = [r"/\n[ \t]*/", r"/(\n[ \t]*)+/", r"(/\n[ \t]*/ | /#[^\n]*/)+", r"/\n *b?/"]
    atoms = ['"a"', "/[ab]+/", "_NL", "_NL", "_IN", "_OUT", "OPEN", "CLOSE", "line", "block"]
    extra = _body(rng, lambda: rng.choice(atoms), 0, ["?", "*", "+"])
    ignored = rng.sample(['" "', r"/[ \t]+/", r"/#[^\n]*/", r"/#\n/"], rng.randint(0, 2))
    return "\n".join(
        [
            f"start: {rng.choice(['line+', '(line | _NL)*', 'line* word', 'line+ extra'])}",
            f'line: word+ _NL | "b" block {rng.choice(["", "", "| CLOSE extra", "| extra"])}',
            f"block: _NL _IN line+ {rng.choice(['', '', 'word?'])} _OUT",
            'word: "a" | OPEN word* CLOSE',
            f"extra: {extra}",
            f'_NL{_priority(rng)}: {rng.choice(newline)}\nOPEN: "("\nCLOSE: ")"',
            "%declare _IN _OUT",
            *(f"%ignore {terminal}" for terminal in ignored),
        ]
    )


class Judge:
    """Raises `lark.exceptions.LarkError` if Lark refuses the grammar."""

    def __init__(self, text, **options):
        self.reductions = 0
        if options.get("parser") == "lalr":
            self.lark = lark.Lark(text, tree_class=self._reduce, **options)
        else:
            self.lark = lark.Lark(text, ambiguity="forest", **options)

    def _reduce(self, name, _children):
        # Priorities can make Lark's LALR parser reduce for ever.
        self.reductions -= 1
        if self.reductions < 0:
            raise lark.ParseError
        return lark.Tree(name, [])

    def parses(self, text):
        self.reductions = 100 * (len(text) + 5)
        try:
            self.lark.parse(text)
        except (lark.UnexpectedInput, lark.ParseError, DedentError):
            return False
        except (IndexError, AssertionError):
            # The indenter's way to refuse a newline terminal with no newline, or a stray bracket.
            if not self.lark.options.postlex:
                raise
            return False
        except RuntimeError as error:
            # Lark 1.3 fails on finding two parses that differ in ignored text at the end.
            if "multiple start symbol" not in str(error):
                raise
        return True

    def sentences(self, rng, count):
        """Texts that follow the rules, with no regard for how they are lexed."""
        examples = {}
        for terminal in self.lark.terminals:
            whole = filter(re.compile(terminal.pattern.to_regexp()).fullmatch, _SHORT_TEXTS)
            examples[terminal.name] = list(whole) or ["a", "b"]
        for _ in range(count):
            text, pending = "", [lark.grammar.NonTerminal("start")]
            for _ in range(30):
                if not pending:
                    yield text[:14]
                    break
                symbol = pending.pop()
                if not symbol.is_term:
                    rules = [rule for rule in self.lark.rules if rule.origin == symbol]
                    pending += reversed(rng.choice(rules).expansion)
                    continue
                text += rng.choice(examples[symbol.name])
                if self.lark.ignore_tokens and rng.random() < 0.4:
                    text += rng.choice(examples[rng.choice(self.lark.ignore_tokens)])


def damaged(rng, text, alphabet):
    at = rng.randint(0, len(text))
    return text[:at] + rng.choice(["", rng.choice(alphabet)]) + text[at + rng.randint(0, 1) :]
