"""Lark definitions that are too regular to write out in the grammar files."""

import itertools
import unicodedata
from collections.abc import Callable

_LETTERS = {"Lu", "Ll", "Lt", "Lm", "Lo"}
_JAVA_NAME_START = _LETTERS | {"Nl", "Sc", "Pc"}
_JAVA_NAME_PART = _JAVA_NAME_START | {"Nd", "Mc", "Mn"}

# No declaration has two modifiers of one group.
_JAVA_MODIFIERS = {
    "access": '"public" | "protected" | "private"',
    "static": '"static"',
    "final": '"final" | "abstract" | "volatile" | "default"',
    "sealed": '"sealed" | NON_SEALED | "transient" | "synchronized"',
    "native": '"native" | "strictfp"',
}


def go() -> str:
    start = _characters(lambda c: c == "_" or c.isalpha())
    part = _characters(lambda c: c == "_" or c.isalpha() or c.isdecimal())
    return f"NAME: /{start}{part}*/\n"


def java() -> str:
    start = _characters(lambda c: unicodedata.category(c) in _JAVA_NAME_START)
    part = _characters(lambda c: unicodedata.category(c) in _JAVA_NAME_PART)
    unused_keywords = "(?:_|const|goto)(?![0-9A-Za-z_$])"
    return f"NAME: /(?!{unused_keywords}){start}{part}*/\n" + _java_modifiers()


def python() -> str:
    start = _characters(str.isidentifier)
    part = _characters(lambda c: f"_{c}".isidentifier())
    return f"NAME: /{start}{part}*/\n" + _python_strings()


def _characters(belongs: Callable[[str], bool]) -> str:
    """A character class. Letters and digits all lie in the first four planes of Unicode."""
    ranges = []
    for inside, run in itertools.groupby(map(chr, range(0x40000)), belongs):
        if inside:
            characters = list(run)
            ranges.append(f"{characters[0]}-{characters[-1]}")
    return f"[{''.join(ranges)}]"


def _java_modifiers() -> str:
    """Modifiers and annotations in any order, with a rule for each set of groups seen so far."""

    def rule_name(groups: tuple[str, ...]) -> str:
        return "_".join(("with", *groups)) if groups else "annotations"

    lines = [f"{group}_modifier: {words}" for group, words in _JAVA_MODIFIERS.items()]
    names = ["annotations"]
    for count in range(1, len(_JAVA_MODIFIERS) + 1):
        for groups in itertools.combinations(_JAVA_MODIFIERS, count):
            branches = [f"{rule_name(groups)} annotation"]
            for last in groups:
                earlier = tuple(group for group in groups if group != last)
                branches.append(f"{rule_name(earlier)}{'' if earlier else '?'} {last}_modifier")
            names.append(rule_name(groups))
            lines.append(f"{rule_name(groups)}: {' | '.join(branches)}")
    return "\n".join([*lines, f"modifiers: {' | '.join(names)}\n"])


def _python_strings() -> str:
    """String literals, for each prefix and each kind of quote."""
    digit = "[0-9a-fA-F]"
    byte = rf"\\x{digit}{{2}}"
    coded = rf"{byte}|\\u{digit}{{4}}|\\U00(?:0{digit}|10){digit}{{4}}|\\N\{{[-0-9A-Za-z ]+\}}"
    not_ascii = r"\x80-\U0010ffff"

    def literals(prefix: str, escapes: str = "", letters: str = "", banned: str = "") -> str:
        """`escapes` follow a backslash and one of `letters`; any other character may follow too."""
        formatted = "f" in prefix
        if formatted:
            banned += "{}"
        variants = []
        for quote, count in itertools.product("\"'", (3, 1)):
            if count == 3:
                opening = f"{quote}{{3}}"
                plain = rf"[^{quote}\\\x00{banned}]|{quote}(?!{quote}{quote})"
            else:
                opening = f"{quote}(?!{quote}{quote})"
                plain = rf"[^{quote}\\\x00\r\n{banned}]"
            pieces = [plain, rf"\\\r\n|\\[^\x00{letters}{banned}]"]
            if escapes:
                pieces.append(escapes)
            if formatted:
                pieces += [r"\{\{|\}\}|\\(?=[{}])", _python_field(plain)]
            variants.append(f"{opening}(?:{'|'.join(pieces)})*{quote}{{{count}}}")
        return f"/(?:{prefix})(?:{'|'.join(variants)})/"

    strings = [
        literals("[uU]?", coded, "xuUN"),
        literals("[rR]"),
        literals("[fF]", coded, "xuUN"),
        literals("[fF][rR]|[rR][fF]"),
    ]
    binary = [
        literals("[bB]", byte, "x", not_ascii),
        literals("[bB][rR]|[rR][bB]", banned=not_ascii),
    ]
    return f"STRING.2: {' | '.join(strings)}\nBYTES.2: {' | '.join(binary)}\n"


def _python_field(plain: str) -> str:
    """A replacement field of an f-string: not empty, and with balanced braces."""
    content = plain
    for _ in range(2):
        content = rf"{plain}|\{{(?:{content})*\}}"
    return rf"\{{(?!\{{| *[}}!:=])(?:{content})+\}}"
