"""Solve x = f(x) where plain iteration would swing to and fro, as losses round a feedback loop make it do."""

from collections.abc import Callable

import numpy as np

from planner.errors import NotConverged
from planner.network.chain import Reals

MOST_ROUNDS = 1000
PLAIN_ROUNDS = 6  # a short network without feedback settles exactly within these


def fixed_point(function: Callable[[Reals], Reals], start: Reals, *, what: str, tolerance: float = 1e-13) -> Reals:
    """Each value moves its own share of the way to f(x): less after it overshoots, more again while it does not.

    The values should be of the order of 1, since the tolerance is absolute. Raises NotConverged, naming `what`.
    """
    values, step, last_gap = start, np.ones_like(start), np.zeros_like(start)
    move, reach = np.zeros_like(start), np.full_like(start, np.inf)
    for round_number in range(MOST_ROUNDS):
        target = function(values)
        gap = target - values
        # A steep f magnifies rounding, so the gap may stay open although x can no longer move.
        if np.all((np.abs(gap) <= tolerance) | ((np.abs(step * gap) <= 1e-15) & (np.abs(gap) <= 1e-7))):
            return values + step * gap
        if round_number >= PLAIN_ROUNDS:
            overshot = gap * last_gap < 0
            secant = np.abs(last_gap) / np.maximum(np.abs(last_gap) + np.abs(gap), 1e-300)
            step = np.where(overshot, step * np.maximum(secant, 0.1), np.minimum(step * 1.3, 1.0))
            # Where f is flat on one side and steep on the other, a step by the gap would leap out of the bracket.
            reach = np.where(overshot, np.abs(move) / 2, np.minimum(reach * 1.3, 1e9) + 1e-16)
        move = np.clip(step * gap, -reach, reach)
        values, last_gap = values + move, gap
    raise NotConverged.after(what, MOST_ROUNDS)
