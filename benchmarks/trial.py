"""One grammar on one engine, in a new process, so that nothing is warm and memory is its own."""

import math
from dataclasses import dataclass

from benchmarks import replay
from benchmarks.engines import Source
from benchmarks.replay import Run, Texts
from benchmarks.report import Summary, duration, megabytes
from benchmarks.settings import Settings, progress
from benchmarks.worker import Failure

COLUMNS = ("texts accepted", "first mask", *Summary.STEP_COLUMNS, "peak memory")


@dataclass
class Trial:
    run: Run | Failure
    set_up: int
    peak_bytes: float
    whole_texts: bool = True

    @property
    def times(self) -> Summary:
        return Summary([self.run] if isinstance(self.run, Run) else [])

    def cells(self) -> list[str]:
        if isinstance(self.run, Failure):
            return [str(self.run)]
        verdicts = self.run.cold.verdicts
        return [
            f"{sum(verdicts)} of {len(verdicts)}" if self.whole_texts else "-",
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
    grammar_format = "lark" if source.format in ("builtin", "fenced") else source.format
    with settings.worker(engine, grammar_format, vocabulary) as worker:
        run = worker.call(replay.run, source, texts, precompute, seconds=settings.seconds(seconds))
    return Trial(run, worker.set_up, worker.peak_bytes if isinstance(run, Run) else math.nan)


def _first_tokens(texts: Texts, count: int) -> Texts:
    kept = []
    for text in texts:
        if count > 0:
            kept.append(text[:count])
        count -= len(text)
    return kept


@dataclass
class Contest:
    """spanmask's trial on some texts, for peers to be set beside. `trials` is by row label."""

    settings: Settings
    source: Source
    texts: Texts
    trials: dict[str, Trial]

    def against(
        self, peer: str, source: Source, subsamples: dict[str, int], seconds: float
    ) -> tuple[Summary, Summary]:
        """spanmask's times and a peer's, on the same steps. `subsamples` counts tokens."""
        total = sum(map(len, self.texts))
        count = self.settings.share(peer, total, subsamples)
        texts = _first_tokens(self.texts, count)
        label = peer if count == total else f"{peer}, on the first {count:,} tokens"
        progress(label)
        theirs = self.trials[label] = attempt(self.settings, peer, source, texts, seconds=seconds)
        theirs.whole_texts = count == total
        ours, taken = self.trials["spanmask"], theirs.steps_taken(texts)
        if isinstance(theirs.run, Run) and taken != self.texts:
            ours = attempt(self.settings, "spanmask", self.source, taken)
            ours.whole_texts = False
            self.trials[f"spanmask, on {peer}'s steps"] = ours
        return ours.times, theirs.times

    def rows(self, name: str) -> list[list[str]]:
        return [[name, label, *trial.cells()] for label, trial in self.trials.items()]
