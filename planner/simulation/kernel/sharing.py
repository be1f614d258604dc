"""Servers whose pace depends on how many jobs are present: processor sharing, and `speed`.

All jobs that share get work at the same rate, so one virtual clock counts it for them all. A job ends when that clock
reaches its key in the heap, and only the job at the root needs a timer.
"""

from planner.simulation.kernel.layout import NONE, WAITING, Replica, Sim, Station
from planner.simulation.kernel.lines import heap_insert, heap_remove
from planner.simulation.kernel.native import compiled, compiled_apart
from planner.simulation.kernel.recording import change_count
from planner.simulation.kernel.timers import cancel_timer, set_timer, time_left


@compiled
def _speed(sim: Sim, station: Station, present: int) -> float:
    if station.speeds == 0 or present == 0:
        return 1.0
    return sim.values[station.first_speed + min(present, station.speeds) - 1].value


@compiled_apart
def change_speed(sim: Sim, station: Station, replica: Replica) -> None:
    """After a job has come or gone, at a single server that does not share."""
    pace = 1 / _speed(sim, station, replica.present)
    if replica.running != NONE:
        set_timer(sim, replica.running, sim.now + time_left(sim, replica.running) * pace / replica.pace)
    replica.pace = pace


@compiled
def _catch_up(sim: Sim, station: Station, replica: Replica) -> None:
    passed, replica.updated = sim.now - replica.updated, sim.now
    if replica.root == NONE:
        replica.virtual = replica.slowed = 0.0
        return
    replica.virtual += passed / replica.pace
    replica.slowed += passed * max(1 - station.servers / replica.busy, 0.0)
    cancel_timer(sim, replica.root)


@compiled_apart
def change_sharers(sim: Sim, station: Station, replica: Replica, index: int, joins: bool) -> None:
    """Add a job to those that share the servers, or take one away."""
    job = sim.jobs[index]
    _catch_up(sim, station, replica)
    if joins:
        job.since = replica.slowed
        heap_insert(sim, replica, index, replica.virtual + job.service)
    else:
        job.wait = replica.slowed - job.since
        heap_remove(sim, replica, index)
    before, after = replica.busy, replica.busy + (1 if joins else -1)
    replica.busy = sim.lines[replica.lines].length = after
    if max(before, after) > station.servers:
        change_count(sim, sim.histograms[station.histograms + WAITING], after - before)
    if after > 0:
        replica.pace = max(after / station.servers, 1.0) / _speed(sim, station, after)
        work = max(sim.jobs[replica.root].remaining - replica.virtual, 0.0)
        set_timer(sim, replica.root, sim.now + work * replica.pace)
