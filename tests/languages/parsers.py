"""Each built-in language's real parser, as an oracle."""

import ast
import contextlib
import json
import shutil
import sqlite3
import subprocess
import tempfile
import warnings
from pathlib import Path

GOFMT = shutil.which("gofmt") or shutil.which("/usr/lib/go-1.19/bin/gofmt")
JAVA = shutil.which("javac") and shutil.which("java")

# SQLite reports these only once the whole statement has parsed.
PAST_THE_PARSER = ("not authorized", "no such table", "unknown database")


def installed(language):
    return bool({"go": GOFMT, "java": JAVA}.get(language, True))


def errors(language, sources):
    """For each source (bytes), the parser's first complaint, or None."""
    if language == "go":
        return _run([GOFMT, "-e", "-l"], sources, ".go")
    if language == "java":
        program = Path(__file__).with_name("ParseOnly.java")
        return _run([JAVA, "-XX:TieredStopAtLevel=1", program], sources, ".java")
    check = {"json": _json_error, "python": _python_error, "sql": _sql_error}[language]
    return [check(source) for source in sources]


def _run(command, sources, suffix):
    names = [f"{index}{suffix}" for index in range(len(sources))]
    if not names:
        return []
    with tempfile.TemporaryDirectory() as folder:
        for name, source in zip(names, sources, strict=True):
            Path(folder, name).write_bytes(source)
        done = subprocess.run([*command, *names], cwd=folder, capture_output=True, timeout=600)
    complaints = {}
    for line in (done.stdout + done.stderr).decode(errors="replace").split("\n"):
        name, colon, message = line.partition(":")
        if colon:
            # A Go `//line` comment renames the file, so an unknown name must not pass unseen.
            assert name in names, line
            complaints.setdefault(name, message)
    assert complaints or done.returncode == 0, done.stderr
    return [complaints.get(name) for name in names]


def _json_error(source):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    try:
        json.loads(source.decode(), parse_constant=refuse)
    except ValueError as error:
        return str(error)
    return None


def _python_error(source):
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse(source, feature_version=(3, 11))
    except (SyntaxError, ValueError) as error:
        return str(error)
    return None


def _sql_error(source):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.set_authorizer(lambda *_: sqlite3.SQLITE_DENY)
        try:
            database.execute(source.decode())
        except sqlite3.Error as error:
            return None if str(error).startswith(PAST_THE_PARSER) else str(error)
    return "no statement"
