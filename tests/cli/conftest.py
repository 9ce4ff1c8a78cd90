import json
from pathlib import Path
from typing import NamedTuple

import pytest

from spanmask.cli import main


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with the given files; `g_lark=` writes g.lark."""
    monkeypatch.chdir(tmp_path)

    def run(command, **files):
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            Path(name.replace("_", ".")).write_bytes(data)
        try:
            code = main(command.split() if isinstance(command, str) else command)
        except SystemExit as exit:
            code = exit.code
        return Result(code, *capsys.readouterr())

    return run
