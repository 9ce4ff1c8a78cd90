"""The latency-tail plot."""

from pathlib import Path

import numpy as np

from benchmarks.report import Summary

_PANELS = [
    ("first_mask", "first mask", "schemas", "ms", 1e6),
    ("cold", "cold step", "steps", "µs", 1e3),
]
_COLOURS = ("#0072b2", "#d55e00")


def draw_tails(by_peer: dict[str, list[Summary]], path: Path) -> None:
    """A column for each peer, with spanmask's summary and the peer's on the same schemas."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(by_peer), 6.4), layout="constrained")
    grid = figure.subplots(len(_PANELS), len(by_peer), sharex="row", sharey="row", squeeze=False)
    for row, (part, title, things, unit, size) in zip(grid, _PANELS, strict=True):
        row[0].set_ylabel(f"share of {things} that are slower")
        for axes, (peer, summaries) in zip(row, by_peer.items(), strict=True):
            for name, summary, colour in zip(("spanmask", peer), summaries, _COLOURS, strict=True):
                times = np.sort(getattr(summary, part).values) / size
                shares = np.arange(len(times), 0, -1) / max(len(times), 1)
                axes.loglog(times, shares, label=name, color=colour, drawstyle="steps-pre")
            axes.set_xlabel(f"{title} ({unit})")
            axes.grid(alpha=0.3)
            axes.legend(loc="lower left")
    for axes, (own, _) in zip(grid[0], by_peer.values(), strict=True):
        axes.set_title(f"{len(own.first_mask.values):,} MaskBench schemas that both pass", size=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
