"""Solve x = f(x) where plain iteration would creep, as waits do near a bottleneck (Anderson acceleration)."""

from collections.abc import Callable

import numpy as np

from planner.network.chain import Reals

MEMORY = 6
LONGEST_LEAP = 2.0


def accelerated(
    function: Callable[[Reals], Reals], start: Reals, *, tolerance: float, rounds: int
) -> tuple[Reals, bool]:
    """The best point found, and whether it is within the absolute tolerance. `function` must take any point."""
    values, damping = start, 1.0
    points: list[Reals] = []
    gaps: list[Reals] = []
    best, least, stalled = start, np.inf, 0
    for _ in range(rounds):
        gap = function(values) - values
        size = float(np.abs(gap).max(initial=0.0))
        if size <= tolerance:
            return values + gap, True
        best, least, stalled = (values, size, 0) if size < least else (best, least, stalled + 1)
        if stalled and stalled % (2 * MEMORY) == 0:  # the history misleads: begin again, with shorter steps
            points, gaps, damping = [], [], max(damping / 2, 0.1)
        points, gaps = [*points[-MEMORY:], values], [*gaps[-MEMORY:], gap]
        values = values + damping * gap
        if len(points) > 1 and size < 1:
            moves, changes = np.diff(points, axis=0).T, np.diff(gaps, axis=0).T
            leap = (moves + damping * changes) @ np.linalg.lstsq(changes, gap, rcond=1e-7)[0]
            values = values - leap * min(1.0, LONGEST_LEAP / max(float(np.abs(leap).max()), 1e-300))
        elif size >= 1:
            points, gaps = [], []
    return best, False
