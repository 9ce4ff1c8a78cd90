"""The commands in docs/command-line.md print what it shows."""

import io
import re

import pytest

from tests import assets

PAGE = (assets.ROOT / "docs/command-line.md").read_text("utf-8")
GRAMMARS = {f"{name}_lark": text for name, text in re.findall(r"// (\w+)\.lark\n([^`]*)", PAGE)}
COMMANDS = re.findall(r"^\$ (?:echo '(.*)' \| )?spanmask (.*)\n((?:[^$`].*\n)*)", PAGE, re.M)


@pytest.mark.parametrize(("text", "command", "shown"), COMMANDS, ids=[c[1] for c in COMMANDS])
def test_command(run, monkeypatch, text, command, shown):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(f"{text}\n".encode())))
    output = run(command, tokenizer_model=assets.LLAMA3.read_bytes(), **GRAMMARS).out
    assert shown.replace("...\n", "") in output
