"""The events to come, as a tournament tree: row 1 holds the earliest, and each job with a timer holds a leaf.

Unlike a heap, the tree takes the same path whatever the times are, so the processor mispredicts nothing.
"""

from planner.simulation.kernel.layout import NEVER, NONE, Sim
from planner.simulation.kernel.native import bits_of, compiled, float_of, pick


@compiled
def _replay(sim: Sim, row: int, time: int, job: int) -> None:
    """Set a leaf, and play its matches again up to the top."""
    timers = sim.timers
    timers[row].time, timers[row].job = time, job
    while row > 1:
        rival = timers[row ^ 1]
        beaten = rival.time < time
        time, job = pick(beaten, rival.time, time), pick(beaten, rival.job, job)
        row >>= 1
        timers[row].time, timers[row].job = time, job


@compiled
def set_timer(sim: Sim, index: int, time: float) -> None:
    """Give a job a timer, or move the one it has."""
    job = sim.jobs[index]
    if job.timer == NONE and sim.rung != NONE:
        job.timer, sim.rung = sim.rung, NONE
    elif job.timer == NONE:
        job.timer, sim.free_timer = sim.free_timer, sim.timers[sim.free_timer].job
        sim.spare_timers -= 1
    _replay(sim, job.timer, bits_of(time), index)


@compiled
def _free_leaf(sim: Sim, row: int) -> None:
    _replay(sim, row, NEVER, sim.free_timer)  # free leaves are chained through their `job`
    sim.free_timer = row
    sim.spare_timers += 1


@compiled
def cancel_timer(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    if job.timer != NONE:
        _free_leaf(sim, job.timer)
        job.timer = NONE


@compiled
def begin_ringing(sim: Sim, index: int) -> None:
    """An event usually sets a new timer, which can take over the leaf and so save one pass up the tree."""
    sim.rung, sim.jobs[index].timer = sim.jobs[index].timer, NONE


@compiled
def end_ringing(sim: Sim) -> None:
    if sim.rung != NONE:
        _free_leaf(sim, sim.rung)
        sim.rung = NONE


@compiled
def time_left(sim: Sim, index: int) -> float:
    return max(float_of(sim.timers[sim.jobs[index].timer].time) - sim.now, 0.0)
