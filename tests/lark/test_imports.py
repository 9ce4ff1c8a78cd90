import lark
import pytest

from spanmask import Grammar, GrammarError, LimitError, Limits
from tests.support import accepts


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())


def test_relative_imports_start_from_the_importing_file(tmp_path):
    files = {
        "main.lark": "start: pair\n%import .parts.pair.pair\n%ignore WS\n%import common.WS",
        "word.lark": 'WORD: "outer"',
        "parts/pair.lark": 'pair: _key "=" INT\n_key: WORD\n%import .word.WORD\n%import common.INT',
        "parts/word.lark": 'WORD: "inner"\n%ignore "_"',
    }
    write(tmp_path, files)
    grammar = Grammar.from_file(tmp_path / "main.lark")
    lark.Lark.open(str(tmp_path / "main.lark")).parse("inner = 1")
    assert accepts(grammar, "inner = 1")
    assert not accepts(grammar, "outer = 1")
    assert not accepts(grammar, "inner_= 1")


@pytest.mark.parametrize("statement", ["%import secret.WORD", "%import .secret.WORD"])
def test_text_reads_only_the_allowed_folders(tmp_path, monkeypatch, statement):
    write(tmp_path, {"secret.lark": 'WORD: "hidden"'})
    monkeypatch.chdir(tmp_path)
    with pytest.raises(GrammarError, match=r"line 2, column 1: cannot import secret\.lark"):
        Grammar.from_lark(f"start: WORD\n{statement}")
    assert accepts(Grammar.from_lark(f"start: WORD\n{statement}", import_paths=["."]), "hidden")


@pytest.mark.parametrize("module", ["link", "folder.secret", "missing", "directory"])
def test_links_do_not_lead_out(tmp_path, module):
    write(tmp_path, {"private/secret.lark": 'WORD: "hidden"', "open/directory.lark/x": ""})
    (tmp_path / "open/link.lark").symlink_to(tmp_path / "private/secret.lark")
    (tmp_path / "open/folder").symlink_to(tmp_path / "private")
    with pytest.raises(GrammarError, match="not within import_paths"):
        Grammar.from_lark(f"start: WORD\n%import .{module}.WORD", import_paths=[tmp_path / "open"])


def test_links_work_within_the_allowed_folders(tmp_path):
    write(tmp_path, {"real/words.lark": 'WORD: "seen"'})
    (tmp_path / "real/link.lark").symlink_to("words.lark")
    (tmp_path / "alias").symlink_to("real")
    grammar = Grammar.from_lark("start: WORD\n%import link.WORD", import_paths=[tmp_path / "alias"])
    assert accepts(grammar, "seen")


def test_errors_name_the_imported_file(tmp_path):
    write(tmp_path, {"bad.lark": '\nword "a"', "loop.lark": "%import .loop.word"})
    with pytest.raises(GrammarError, match=r"line 2, column 6: .* \(in bad.lark\)"):
        Grammar.from_lark("start: word\n%import bad.word", import_paths=[tmp_path])
    with pytest.raises(GrammarError, match=r"loop\.lark imports itself"):
        Grammar.from_lark("start: word\n%import loop.word", import_paths=[tmp_path])
    with pytest.raises(GrammarError, match="cannot import"):
        Grammar.from_lark(f"start: word\n%import {'a' * 9999}.word", import_paths=[tmp_path])


def test_imports_count_towards_the_limits(tmp_path):
    for level in range(40):
        text = f"x:\n%import a{level + 1}.x -> a\n%import b{level + 1}.x -> b"
        write(tmp_path, {f"a{level}.lark": text, f"b{level}.lark": text})
    write(tmp_path, {"a40.lark": "x:", "b40.lark": "x:"})
    for name in ("source_size", "grammar_size", "nesting"):
        limits = Limits(**{name: 10 if name == "nesting" else 10_000})
        with pytest.raises(LimitError, match=name):
            Grammar.from_file(
                tmp_path / "a0.lark", start="x", import_paths=[tmp_path], limits=limits
            )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_editors_save_it(tmp_path, encoding):
    write(tmp_path, {"words.lark": 'WORD: "é" \\\r\n  "b"\r\n'.encode(encoding)})
    text = "\ufeffstart: WORD // one\r\n  | /c\r\n d/x\r\n\r\n%import words.WORD"
    grammar = Grammar.from_lark(text, import_paths=[tmp_path])
    assert accepts(grammar, "éb")
    assert accepts(grammar, "cd")


def test_a_neighbouring_file_does_not_shadow_the_library(tmp_path):
    (tmp_path / "common.lark").write_text('INT: "x"')
    (tmp_path / "main.lark").write_text("start: INT\n%import common.INT")
    grammar = Grammar.from_file(tmp_path / "main.lark")
    assert accepts(grammar, "12") and not accepts(grammar, "x")
