"""Figures as Markdown tables, and goals beside what was measured."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.replay import Pass, Run


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    if not math.isfinite(value):
        return "-"
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def duration(nanoseconds: float) -> str:
    if not math.isfinite(nanoseconds):
        return "-"
    for unit, size in (("s", 1e9), ("ms", 1e6)):
        if nanoseconds >= size:
            return f"{figure(nanoseconds / size)} {unit}"
    return f"{figure(nanoseconds / 1e3)} µs"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"


class Times:
    """A sample of durations. Its statistics are NaN if it is empty."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.asarray(values, dtype=np.float64)
        self.mean = self.median = self.p99 = self.longest = math.nan
        if len(self.values):
            self.mean = float(self.values.mean())
            self.median, self.p99, self.longest = np.percentile(self.values, [50, 99, 100]).tolist()

    @classmethod
    def of_steps(cls, passes: Iterable[Pass]) -> "Times":
        return cls(np.concatenate([[], *(times for each in passes for times in each.steps)]))


class Summary:
    """The times of some runs, pooled."""

    STEP_COLUMNS = ("steps", "cold mean", "cold p99", "warm mean", "warm p99")

    def __init__(self, runs: Sequence[Run]) -> None:
        self.first_mask = Times([run.first_mask for run in runs])
        self.start = Times([time for run in runs for time in run.cold.starts])
        self.cold = Times.of_steps(run.cold for run in runs)
        self.warm = Times.of_steps(run.warm for run in runs)

    def step_cells(self) -> list[str]:
        times = (self.cold.mean, self.cold.p99, self.warm.mean, self.warm.p99)
        return [f"{len(self.cold.values):,}", *map(duration, times)]


@dataclass
class Goal:
    """`value` must be at least `bound`, or at most with `upper`. NaN means not measured."""

    what: str
    value: float
    bound: float
    upper: bool = False
    unit: str = "×"

    def cells(self) -> list[str]:
        goal = f"{'at most' if self.upper else 'at least'} {self.bound:g}{self.unit}"
        if math.isnan(self.value):
            return [self.what, goal, "-", "not measured"]
        met = self.value <= self.bound if self.upper else self.value >= self.bound
        measured = str(self.value) if isinstance(self.value, int) else figure(self.value)
        return [self.what, goal, measured + self.unit, "met" if met else "**missed**"]


@dataclass
class Report:
    blocks: list[str] = field(default_factory=list)
    goals: list[Goal] = field(default_factory=list)
    raw: dict[str, Any] = field(default_factory=dict)

    def table(self, caption: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Add a table, unless it has no rows. Short rows are padded."""
        if rows:
            padded = [[*row, *[""] * (len(header) - len(row))] for row in rows]
            lines = [header, ["---"] * len(header), *padded]
            table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
            self.blocks.append(f"{caption}\n\n{table}")

    def markdown(self) -> str:
        goals = Report()
        goals.table("Goals:", ["figure", "goal", "measured", ""], [g.cells() for g in self.goals])
        return "\n\n".join(self.blocks + goals.blocks)
