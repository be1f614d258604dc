"""What a reader must know about a run to trust its figures."""

import math
from typing import Any

import numpy as np

from planner.model.formatting import format_percent
from planner.network.network import Network
from planner.simulation.overload import TOO_CLOSE, Overload
from planner.simulation.solution import SimulatedSolution

MOST_NAMED = 5


def run_notes(
    network: Network, overload: Overload, solution: SimulatedSolution, unsteady: Any, widest: float
) -> list[str]:
    """`widest` is the precision that was reached."""

    def names(indexes: Any) -> str:
        named = ", ".join(network.stations[index].name for index in indexes[:MOST_NAMED])
        return named if len(indexes) <= MOST_NAMED else f"{named} and {len(indexes) - MOST_NAMED:,} more"

    notes = []
    if overload.deadlocked:
        notes.append(
            f"The simulation deadlocked at {names(sorted(overload.deadlocked))}: every server was held by a job that "
            "was waiting for one of these pools. Take pools in the same order in every flow."
        )
    if solution.capped:
        reached = f", with flows' latencies known to ±{format_percent(widest)}" if widest < math.inf else ""
        notes.append(
            f"The simulation reached its cap of {solution.visits:,} visits before it was precise enough{reached}. "
            "Use --visits for a longer run."
        )
    if unsteady.any():
        notes.append(
            f"The number of jobs at {names(np.flatnonzero(unsteady))} was still changing when the simulation ended, "
            "so its figures are not those of the steady state. Use --visits for a longer run."
        )
    if (doubtful := overload.stations_of(overload.doubtful)).any():
        notes.append(f"The simulation was too short to rule out an overload at {names(np.flatnonzero(doubtful))}.")
    if (assumed_full := overload.stations_of(overload.assumed)).any():
        notes.append(
            f"The simulated load at {names(np.flatnonzero(assumed_full))} is within {2 * TOO_CLOSE:.1%} "
            "of capacity and may reach it, so it counts as overloaded."
        )
    return notes
