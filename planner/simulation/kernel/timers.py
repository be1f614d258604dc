"""The events to come, as a tournament tree: row 1 holds the earliest, and each job with a timer holds a leaf.

Unlike a heap, the tree takes the same path whatever the times are, so the processor mispredicts nothing.
"""

from planner.simulation.kernel.layout import NEVER, NONE, Sim
from planner.simulation.kernel.native import bits_of, compiled, float_of


@compiled
def _replay(sim: Sim, row: int, time: int, job: int) -> None:
    """Set a leaf, and play its matches again up to the top."""
    timers = sim.timers
    timers[row].time, timers[row].job = time, job
    while row > 1:
        rival = timers[row ^ 1]
        job ^= (job ^ rival.job) & ((rival.time - time) >> 63)  # the rival's job if it is earlier, with no branch
        time = min(time, rival.time)
        row >>= 1
        timers[row].time, timers[row].job = time, job


@compiled
def set_timer(sim: Sim, index: int, time: float) -> None:
    """Give a job a timer, or move the one it has."""
    job = sim.jobs[index]
    if job.timer == NONE:
        job.timer, sim.free_timer = sim.free_timer, sim.timers[sim.free_timer].job
        sim.spare_timers -= 1
    _replay(sim, job.timer, bits_of(time), index)


@compiled
def cancel_timer(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    if job.timer != NONE:
        _replay(sim, job.timer, NEVER, sim.free_timer)  # free leaves are chained through their `job`
        sim.free_timer, job.timer = job.timer, NONE
        sim.spare_timers += 1


@compiled
def time_left(sim: Sim, index: int) -> float:
    return max(float_of(sim.timers[sim.jobs[index].timer].time) - sim.now, 0.0)
