"""Histograms on a log scale, whose size does not depend on the length of the run."""

from planner.simulation.kernel.layout import Histogram, Sim
from planner.simulation.kernel.native import bits_of, compiled


@compiled
def record(sim: Sim, histogram: Histogram, value: float, weight: float) -> None:
    histogram.total += value * weight
    place = min(max((bits_of(value) >> histogram.shift) - histogram.offset, 0), histogram.last)
    cell = sim.cells[histogram.first + place]
    if value < cell.low or cell.weight == 0:
        cell.low, cell.at_low = value, 0.0
    cell.at_low += weight * (value == cell.low)
    cell.high = max(cell.high, value)
    cell.weight += weight


@compiled
def change_count(sim: Sim, count: Histogram, change: int) -> None:
    """A count is weighted by the time for which it held each value."""
    level, duration = count.level, sim.now - count.since
    count.level, count.since = level + change, sim.now
    if level < count.small:
        cell = sim.cells[count.first + level]
        count.total += level * duration
        cell.weight += duration
        cell.low = cell.high = level
    elif duration > 0:
        record(sim, count, float(level), duration)
