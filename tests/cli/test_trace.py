import base64
import re

import pytest

from tests import assets

CALL = 'start: "print" "(" INT ")"\nINT: /[0-9]+/\n%ignore " "\n'
TOKENS = ["p", "pr", "int", "int(", "(", "1", "12", "2)", ")", " ", "x", "2"]
TIKTOKEN = "".join(f"{base64.b64encode(t.encode()).decode()} {n}\n" for n, t in enumerate(TOKENS))


def trace(run, text, options="", grammar=CALL):
    command = f"trace g.lark t.txt --tokenizer v.tiktoken {options}"
    result = run(command, g_lark=grammar, t_txt=text, v_tiktoken=TIKTOKEN)
    return result, [re.split(r"  +", line.strip()) for line in result.out.splitlines()[1:]]


def test_each_token_has_its_terminals_count_and_forced_text(run):
    result, rows = trace(run, "print(122)\n")
    assert result.code == 0
    assert rows == [
        ["1", "1", '"pr"', "3", "PRINT"],
        ["2", "3", '"int("', "2", '"int"', "PRINT LPAR"],
        ["3", "6", '"12"', "5", "INT"],
        ["4", "7", '"2)"', "6", "INT RPAR"],
        ["5", "12", "(end)", "2", "$END"],
        ["t.txt: ok, without its last line end"],
    ]


def test_a_masked_token_ends_the_trace(run):
    result, rows = trace(run, "print(x)")
    assert result.code == 1
    assert rows[2] == ["3", "10", '"x"', "5", "masked"]
    assert 't.txt:1:7: error: unexpected "x"' in result.out


@pytest.mark.parametrize(
    ("ids", "code", "last_line"),
    [
        ("[1, 2, 4, 5, 8]", 0, "ok: the output is complete after 5 tokens"),
        ("1 2 4 5 8 12", 0, "ok: the output is complete after 5 tokens"),
        ("1\n2\n", 1, "error: the output is not complete at step 3"),
        ("1,1", 1, "error: token 1 is masked at step 2"),
    ],
)
def test_token_ids(run, ids, code, last_line):
    result, rows = trace(run, ids, "--ids")
    assert (result.code, rows[-1]) == (code, [last_line])


@pytest.mark.parametrize("ids", ["13", "-1", "one", "9" * 5000])
def test_bad_token_ids(run, ids):
    result, _ = trace(run, ids, "--ids")
    assert result.code == 2
    assert "expected token ids from 0 to 12" in result.err


def test_a_special_token(run):
    options = "--special-token <|stop|>=20 --eos-token-id 21"
    result, rows = trace(run, "x<|stop|>", options, 'start: "x" <|stop|>')
    assert result.code == 0
    assert rows[1:3] == [
        ["2", "20", "<|stop|>", "1", "<|stop|>"],
        ["3", "21", "(end)", "1", "$END"],
    ]


def test_a_shorter_token_is_taken_where_the_longest_leads_nowhere(run):
    tiktoken = "YQ== 0\nYWI= 1\nYmM= 2\n"
    result = run(
        "trace g.regex t.txt --tokenizer v.tiktoken",
        g_regex="abc",
        t_txt="abc",
        v_tiktoken=tiktoken,
    )
    assert [line.split()[2] for line in result.out.splitlines()[1:3]] == ['"a"', '"bc"']


def test_a_text_that_no_tokens_spell(run):
    result, _ = trace(run, "print(7)")
    assert result.code == 2
    assert "byte 0x37 in line 1" in result.err


@pytest.mark.parametrize("tokenizer", [assets.LLAMA3, assets.MISTRAL], ids=["llama3", "mistral"])
def test_real_tokenizers(run, tokenizer):
    text = "def f(x):\n    return '𝔸' + x\n"
    result = run(["trace", "python", "t.txt", "--tokenizer", str(tokenizer)], t_txt=text)
    assert result.code == 0
    assert '"\\xf0' in result.out
    assert re.search(r'return" .* NAME\|RETURN', result.out)


def test_a_git_lfs_pointer_is_named(run):
    pointer = "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n"
    result = run("trace json t.txt --tokenizer v.json", t_txt="1", v_json=pointer)
    assert result.code == 2
    assert "Git LFS" in result.err
