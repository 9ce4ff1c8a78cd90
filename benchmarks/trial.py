"""One grammar on one engine, in a new process, so that nothing is warm and memory is its own."""

import math
from dataclasses import dataclass

from benchmarks import replay
from benchmarks.engines import Source
from benchmarks.replay import Run, Texts
from benchmarks.report import Summary, duration, megabytes
from benchmarks.settings import Settings
from benchmarks.worker import Failure

COLUMNS = ("texts accepted", "first mask", *Summary.STEP_COLUMNS, "peak memory")


@dataclass
class Trial:
    run: Run | Failure
    set_up: int
    peak_bytes: float

    @property
    def times(self) -> Summary:
        return Summary([self.run] if isinstance(self.run, Run) else [])

    def cells(self) -> list[str]:
        if isinstance(self.run, Failure):
            return [str(self.run)]
        verdicts = self.run.cold.verdicts
        return [
            f"{sum(verdicts)} of {len(verdicts)}",
            duration(self.run.first_mask),
            *self.times.step_cells(),
            megabytes(self.peak_bytes),
        ]

    def steps_taken(self, texts: Texts) -> Texts:
        """The texts, each cut where the engine masked its next token."""
        if isinstance(self.run, Failure):
            return texts
        taken = self.run.cold.steps
        return [text[: len(steps) - 1] for text, steps in zip(texts, taken, strict=True)]


def attempt(
    settings: Settings,
    engine: str,
    source: Source,
    texts: Texts,
    *,
    seconds: float = 60,
    vocabulary: str = "llama3",
    precompute: bool = False,
) -> Trial:
    grammar_format = "lark" if source.format == "builtin" else source.format
    with settings.worker(engine, grammar_format, vocabulary) as worker:
        run = worker.call(replay.run, source, texts, precompute, seconds=settings.seconds(seconds))
    return Trial(run, worker.set_up, worker.peak_bytes if isinstance(run, Run) else math.nan)
