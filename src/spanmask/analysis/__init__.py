"""What the command line finds out about a grammar. Internal, and free of printing.

The automata are built on demand and can be huge, so every search here has a bound, and its result
says whether the bound was reached.
"""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str], None]
"""Is told, often, how far a long analysis has come."""


def no_progress(status: str) -> None:
    pass
