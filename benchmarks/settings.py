"""What the command line chose."""

import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.engines import DEFAULT_ENGINES, package_of
from benchmarks.worker import Worker
from tests import assets

OUTPUT = assets.ROOT / ".cache/benchmarks"


@dataclass(frozen=True)
class Settings:
    engines: tuple[str, ...] = DEFAULT_ENGINES
    maskbench: Path | None = None
    sample: int | None = None
    full: bool = False
    in_process: bool = False
    only: str = ""

    @property
    def peers(self) -> list[str]:
        return [engine for engine in self.engines if engine != "spanmask"]

    def count(self, default: int) -> int:
        return min(default, self.sample or default)

    def share(self, engine: str, total: int, subsamples: dict[str, int]) -> int:
        """How many of the inputs an engine runs. It takes the first ones."""
        return total if self.full else min(total, subsamples.get(package_of(engine), total))

    def seconds(self, default: float) -> float:
        return 10 * default if self.full else default

    def wants(self, case: str) -> bool:
        return self.only.lower() in case.lower()

    def worker(self, engine: str, grammar_format: str, vocabulary: str = "llama3") -> Worker:
        return Worker(engine, grammar_format, vocabulary, in_process=self.in_process)


def progress(message: str) -> None:
    print(f"... {message}", file=sys.stderr, flush=True)
