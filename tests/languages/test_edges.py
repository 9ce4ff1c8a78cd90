"""Texts at the edges of each language. The real parser confirms every verdict."""

import pytest

from tests import support
from tests.languages import parsers, walks

# Each case is put into its frame, at "@@".
FRAMES = {
    "go statements": "package p\nfunc f() {\n@@\n}\n",
    "go declarations": "package p\n@@",
    "java statements": "class A { void f() {\n@@\n} }",
    "java members": "class A {\n@@\n}",
}

# fmt: off
VALID = {
    "json": [
        '1', ' [ ] ', '{"a": [1, -0.5e+3, null], "a": {}}', r'"\u00e9\/ é"', '\n"\x7f"\r\n',
    ],
    "python": [
        "", "# only", "  # c\nx", "x  # c", "x\n  ", "x\n\n   # c", "if x: pass", "if x:\n  y",
        "if x:\n\ty\n\n  # c\n\tz\r\nelse: w\n", "if x:\n  if y:\n    z # c", "x = (1,\n# c\n  2)",
        "x = 1 + \\\n  2", "match = case = _ = match(x)", "é = 变量", "a, *b = [c, (d, e.f)] = g",
        "(a): int = yield", "del a, (b, c[0]),", "with (a as b, c,): pass", "with (a, b) as c: d",
        "def f(a, /, b=1, *c: *d, e, f=2, **g,) -> h: ...", "lambda *, a: 0", "f(a, *b, c=1, *d)",
        "f(**a, b=1)", "f(x for x in y if z async for w in v)", "a[*b, 1:2, ::, c:=1]",
        "try: a\nexcept* B as c: d\nelse: e\nfinally: f", "@a[0].b\nasync def f(): await x ** -1",
        "match a, *b:\n case [1 + 2j, *_] | {'k': C(x, y=z), **r} as w if v: pass\n case _: pass",
        "from ... import (a as b,)", "x = 0_0, 09.5, 1.e3j, 0b_1, 1..real",
        "a if not b is not c else d",
        "f'{\"}\"}' f'''{a['b']}'''",
        "x = rb'\\x' B'\\u'",
        "x = '\\q\\\n' f'{a!r:>{b}}{{' '''a''b'''",
    ],
    "go statements": [
        "x := a +\nb", "a.\nb()", "x := 1.\ny++\nz--", "f(a,\nb...,\n)", "a /* c */ + b // d",
        "a /* c\n */ b()", "if x {} else\nif y {}", "if (T{}) == x {}", "for range []T{{}} {}",
        "for i := 0; ; i++ {}", "switch a; x := y.(type) { case nil, []int: default: }",
        "select { case a, b := <-c: case c <- 1: }", "L:", "L: for { continue L }", "a &^= -^*&<-b",
        "x = p.T[int, []a]{1: {}}", "x = f[map[a]b](c)", "x = make(<-chan chan<- int, 1)",
        "x = []byte(s)[1:2:3]", "x = (func())(nil)", "x = [...]func(){}", "defer func() {}()",
        "x = 0x1p-2 + 0o7 + 1_0i + 089i + '\\'' + '\\u00e9'", "größe := `\n`", "x = (*T).m",
    ],
    "go declarations": [
        "", "// end", 'import (. "a"; _ "b/c")',
        "type T[P any, Q ~int | []P] struct{ *a.B[P] `t` }", "type T [N]int",
        "type T = func(a, b int, c ...d) (e f)", "const (a = iota; b)", "var ()", "func (T[_]) m()",
        "type I interface{ m(); ~a | b }", "var\nx\tint",
    ],
    "java": [
        "", "package a.b; import static c.D.*; ;", "@A open module a.to { requires transitive b; }",
        "module m { exports a to b, c; provides d with e; }", "record R<T>(int a, T... b) { R {} }",
        "sealed interface I permits A {} non-sealed class A {}", "enum E { A(1) {}, B,; E() {} }",
        "@interface A { int[] b() default {1,}; }",
    ],
    "java members": [
        "final @B static public int a[] = {}, b;", "<T extends B & C> A(T t) { this(); }",
        "Map<A, List<? super B[]>> m;", "void f(@B A this, final int... c) throws D, E;",
        "a.@B C<D>.E f;", "int var, record, yield, sealed, module, $é;", "static {} {}",
    ],
    "java statements": [
        "a = b < c ? d >> e : f >>> g;", "a >>>= 1;", "a = (B<C>) d;", "a = (b) - c;",
        "a = (B & C) () -> {};", "f((a, b) -> a, (var c) -> c, int[]::new, B<C>::d, super::e);",
        "var a = new B<>() {};", "a.new B().<C>d();", "a = new int[1][];", "a = int[].class;",
        "a = new int[]{1}[0];",
        "if (a instanceof final B b && c) d(); else if (e) ; else {}",
        "for (var a : b) c: break c;",
        "a = switch (b) { case 1, 2 -> 3; default -> { yield 4; } };", "record R() {}",
        "switch (a) { case B: default: int c; }", "try (a; B c = d;) {} catch (E | F g) {}",
        'a = """\n "b" \\\n""";', "a = 0x1.8p1f + 1__0L + 017 + 0b1 + '\\u0041' + '\\177';",
    ],
}

INVALID = {
    "json": [
        "", "01", "[1,]", "{1: 2}", '"\n"', r'"\x"', "NaN", "1 2", "1.",
    ],
    "python": [
        " x", "x\n y", "if x:\ny", "if x:\n    y\n  z", "if x:", "if x: # c", "x = # c\n1",
        "x \\\n", "if x: a b", "x = if", "class = 1", "1 = x", "f() += 1", "a, b: int", "del *a",
        "x := 1", "f(a=1, b)", "f(**a, *b)", "f(x for x in y, 1)", "def f(a=1, b): c",
        "def f(*): a", "def f(/): a", "lambda a: int: 1", "a + not b", "a if b", "[*a for a in b]",
        "(*a)", "try: a", "try: a\nelse: b", "try: a\nexcept B: c\nexcept* D: e",
        "from a import b,", "match a:\n case 1 + 2: b", "match a:\n case b as _: c",
        "match a:\n case C(x=1, y): b", "01", "1_", "0x", "1a", "1.real", "x²", "b'é'", "'a' b'c'",
        "'\\x1'", "'\\U00110000'", "'a\nb'", "''''", "f'{}'", "f'{a'", "f'}'", "ub''",
        "f'{a[\"b]}'",
    ],
    "go statements": [
        "x := a\n+ b,", "f(a\n)", "f(a // c\n)", "x = T{a\n}", "if x\n{}", "if x {}\nelse {}",
        "f(a /*\n*/)", "a b", "x = --y", "x = func", "type := 1", "if x == T{} {}", "if x := 1 {}",
        "defer x", "go (f())", "x = a[1::3]", "x = []int", "x = 08", "x = 1_", "x = 0x1.0",
        "x = ''", "x = 'ab'", "x = '\\400'", 'x = "\\ud800"', 'x = "\\\'"', "x = a /* b",
        "switch { case a: b() case c: }", "x² = 1",
    ],
    "go declarations": [
        'var a int\nimport "b"', 'import "a b"', "func f(a int, b)", "func f\n()", "var a",
        "x := 1", "func (T) m[P any]()", "type T[] int {}", "const a", "func f() {} func g() {}",
    ],
    "java": [
        "int a;", "import a;", "class var {}", "class A permits B {}", "sealed native class A {}",
        "interface I { int a; }", "record R() { int a; }",
    ],
    "java members": [
        "static static int a;", "public final public class B {}", "var a = 1;", "void a;",
        "void f(int... a, int b) {}", "int goto;", "int _;", "List<int, > a;",
    ],
    "java statements": [
        "a + b;", "a;", "if (a) int b;", "try {}", "else {}", "a = b > > c;", "var a = 1, b = 2;",
        "yield(1, 2);", "f((a, int b) -> 1);", "a = new int[];", "a = new int[1]{};", "a = 09;",
        "a = 12345678901;", "a = 0x123456789;", "a = '';", 'a = "\\q";', 'a = """b""";',
        "a = b /* c;",
        "// c:\\users", "/* *\\u12 */", "new A<B><>();", "a = int @B [].class;",
    ],
    "sql": [
        "", "SELECT", "SELECT 1,", "SELECT1", "SELECT 1a", "SELECT table", "SELECT * FROM order",
        "SELECT x'1'", "SELECT 'a", "SELECT 1 ! 2", "SELECT a.b.c.d", "SELECT * FROM a ON 1",
        "SELECT 1 LIMIT 1 UNION SELECT 2", "VALUES (1) ORDER BY 1", "SELECT 1 BETWEEN 2 OR 3 AND 4",
        "SELECT 1 ESCAPE 2", "SELECT CASE END", "SELECT cast", "SELECT f() OVER (ROWS 1 FOLLOWING)",
        "SELECT f(DISTINCT a) OVER ()", "SELECT ?0", "SELECT * FROM a LEFT INNER JOIN b",
        "INSERT INTO a SELECT * FROM b ON CONFLICT DO NOTHING",
        "INSERT INTO a DEFAULT VALUES ON CONFLICT DO NOTHING", "UPDATE a SET a.b = 1", "DELETE a",
        "ſelect 1", "SELECT 1 index", "UPDATE a SET (b, c) = (1)",
    ],
}
# fmt: on


@pytest.mark.parametrize("kind", sorted(VALID | INVALID))
def test_grammar_and_parser_give_the_expected_verdicts(kind):
    language, frame = kind.split()[0], FRAMES.get(kind, "@@")
    expected = dict.fromkeys(VALID.get(kind, ()), True) | dict.fromkeys(INVALID[kind], False)
    texts = [frame.replace("@@", case).encode() for case in expected]
    constraint, _ = walks.over_words(language)
    verdicts = [support.lets_through(constraint, text) for text in texts]
    assert dict(zip(expected, verdicts, strict=True)) == expected
    if parsers.installed(language):
        verdicts = [error is None for error in parsers.errors(language, texts)]
        assert dict(zip(expected, verdicts, strict=True)) == expected


@pytest.mark.parametrize(
    ("language", "before", "refused"),
    [
        ("python", b"x = ", b"#"),
        ("python", b"x = 1 +", b"\n"),
        ("go", b"package p; var x = f(a ", b"//"),
        ("go", b"package p; var x = f(a /* b", b"\n"),
        ("java", b"class A { B<C>", b">"),
    ],
)
def test_what_could_never_be_finished_is_masked_at_once(language, before, refused):
    constraint, _ = walks.over_words(language)
    matcher = constraint.matcher()
    assert matcher.accept_bytes(before + refused[:-1])
    assert refused[-1] not in support.allowed(matcher)


def test_nested_python_blocks_can_be_completed():
    text = "".join(f"{'    ' * depth}try:\n" for depth in range(6)).encode()
    matcher = walks.over_words("python")[0].matcher()
    assert matcher.accept_bytes(text)
    assert parsers.errors("python", [text + matcher.completion()]) == [None]
