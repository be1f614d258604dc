"""Who waits and who is served next, under every discipline but processor sharing."""

from planner.simulation.kernel.draws import draw, exponential
from planner.simulation.kernel.layout import (
    LCFS,
    NONE,
    PREEMPTIVE,
    QUEUED,
    RANDOM,
    SAME_INSTANT,
    SERVING,
    WAITING,
    Line,
    Replica,
    Sim,
    Station,
)
from planner.simulation.kernel.lines import heap_insert, heap_remove, push_back, push_front, unlink
from planner.simulation.kernel.native import compiled, compiled_apart
from planner.simulation.kernel.recording import change_count
from planner.simulation.kernel.timers import cancel_timer, set_timer, time_left


@compiled
def _waiting_line(sim: Sim, replica: Replica, index: int) -> Line:
    return sim.lines[replica.lines + sim.ops[sim.jobs[index].op].rank]


@compiled
def _serving_line(sim: Sim, station: Station, replica: Replica, index: int) -> Line:
    return sim.lines[replica.lines + station.ranks + sim.ops[sim.jobs[index].op].rank]


@compiled
def start_service(sim: Sim, station: Station, replica: Replica, index: int) -> None:
    job = sim.jobs[index]
    job.state, replica.running = SERVING, index
    replica.busy += 1
    set_timer(sim, index, sim.now + job.remaining * replica.pace)
    if station.discipline == PREEMPTIVE:
        push_back(sim, _serving_line(sim, station, replica, index), index)


@compiled
def stop_service(sim: Sim, station: Station, replica: Replica, index: int) -> None:
    """The job's own work stops. It keeps its server, for any calls it has."""
    replica.running = NONE
    if station.discipline == PREEMPTIVE:
        unlink(sim, _serving_line(sim, station, replica, index), index)


@compiled
def _begin_waiting(sim: Sim, station: Station, line: Line, index: int) -> None:
    sim.jobs[index].state, sim.jobs[index].since = QUEUED, sim.now
    line.length += 1
    change_count(sim, sim.histograms[station.histograms + WAITING], 1)


@compiled
def join_queue(sim: Sim, station: Station, replica: Replica, index: int) -> None:
    line = _waiting_line(sim, replica, index)
    _begin_waiting(sim, station, line, index)
    if station.discipline == RANDOM:
        # Exponential clocks forget, so each waiting job's is as likely as any other's to ring first.
        heap_insert(sim, replica, index, replica.virtual + exponential(sim))
    elif station.discipline == LCFS:
        push_front(sim, line, index)
    else:
        push_back(sim, line, index)
    if station.patience != NONE:
        set_timer(sim, index, sim.now + draw(sim, sim.laws[station.patience]))


@compiled
def leave_queue(sim: Sim, station: Station, replica: Replica, index: int) -> None:
    job, line = sim.jobs[index], _waiting_line(sim, replica, index)
    line.length -= 1
    change_count(sim, sim.histograms[station.histograms + WAITING], -1)
    waited = sim.now - job.since
    job.wait += waited if waited > sim.now * SAME_INSTANT else 0.0
    if station.discipline == RANDOM:
        heap_remove(sim, replica, index)
    else:
        unlink(sim, line, index)


@compiled
def serve_next(sim: Sim, station: Station, replica: Replica) -> None:
    """Give a free server to a waiting job. There must be one."""
    if station.discipline == RANDOM:
        index = replica.root
        job = sim.jobs[index]
        replica.virtual, job.remaining = job.remaining, job.service
    else:
        line = replica.lines
        while sim.lines[line].first == NONE:
            line += 1
        index = sim.lines[line].first
    leave_queue(sim, station, replica, index)
    start_service(sim, station, replica, index)


@compiled_apart
def preempt_below(sim: Sim, station: Station, replica: Replica, rank: int) -> None:
    """Free a server from the last started of the lowest jobs in service, if they are below `rank`."""
    for lower in range(station.ranks - 1, rank, -1):
        index = sim.lines[replica.lines + station.ranks + lower].last
        if index != NONE:
            sim.jobs[index].remaining = time_left(sim, index) / replica.pace
            cancel_timer(sim, index)
            stop_service(sim, station, replica, index)
            replica.busy -= 1
            line = sim.lines[replica.lines + lower]
            _begin_waiting(sim, station, line, index)
            push_front(sim, line, index)
            return
