"""The automata are built on demand and can be huge, so every search runs within bounds."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from spanmask.errors import LimitError

DEFAULT_SECONDS = 10.0

Progress: TypeAlias = Callable[[str], None]
"""Is told, often, how far some work has come."""


class Bounds:
    def __init__(
        self, seconds: float = DEFAULT_SECONDS, progress: Progress = lambda status: None
    ) -> None:
        self.partial: dict[str, str] = {}
        """Why each unfinished task is unfinished."""
        self._seconds = seconds
        self._progress = progress
        self._task, self._steps, self._deadline = "", 0, float("inf")

    @contextmanager
    def task(self, name: str) -> Iterator[None]:
        """Gives the block its own CPU time. A `LimitError` ends it, and marks it as partial."""
        self._task, self._steps, self._deadline = name, 0, time.process_time() + self._seconds
        try:
            yield
        except LimitError as error:
            self.fall_short(str(error))
        finally:
            self._deadline = float("inf")

    def fall_short(self, reason: str) -> None:
        self.partial.setdefault(self._task, reason)

    def step(self) -> None:
        self._steps += 1
        self._progress(f"{self._task}: step {self._steps:,}")
        if time.process_time() > self._deadline:
            raise LimitError(f"stopped at the time limit of {self._seconds:g} s")
