"""One visit to a station, from arrival to departure."""

from planner.simulation.kernel.draws import draw, uniform
from planner.simulation.kernel.jobs import move_on, start_part
from planner.simulation.kernel.layout import (
    CALLING,
    DONE,
    LATENCY,
    LOST,
    NONE,
    PREEMPTIVE,
    PRESENT,
    SERVICE,
    SERVING,
    SHARING,
    STUCK,
    WAIT,
    Op,
    Replica,
    Sim,
    Station,
)
from planner.simulation.kernel.native import compiled, compiled_apart
from planner.simulation.kernel.queueing import (
    join_queue,
    leave_queue,
    preempt_below,
    serve_next,
    start_service,
    stop_service,
)
from planner.simulation.kernel.recording import change_count, record
from planner.simulation.kernel.sharing import change_sharers, change_speed


@compiled
def _change_present(sim: Sim, station: Station, replica: Replica, change: int) -> None:
    replica.present += change
    change_count(sim, sim.histograms[station.histograms + PRESENT], change)
    if station.speeds > 0 and station.discipline != SHARING:
        change_speed(sim, station, replica)


@compiled
def _fate_at_door(sim: Sim, op: Op, station: Station, replica: Replica) -> int:
    if replica.present >= station.capacity:
        return LOST
    if station.joins > 0:
        chance = sim.values[station.first_join + min(replica.present, station.joins - 1)].value
        if uniform(sim) > chance:
            return LOST
    return STUCK if sim.lines[replica.lines + op.rank].length >= op.limit else DONE


@compiled
def arrive(sim: Sim, index: int, placed: bool) -> None:
    """A job that is `placed` is there from the start: it has its replica, and nothing turns it away."""
    job = sim.jobs[index]
    op, tally = sim.ops[job.op], sim.tallies[job.op]
    station = sim.stations[op.station]
    tally.arrivals += 1
    if not placed:
        job.replica = station.first_replica + (int(uniform(sim) * station.replicas) if station.replicas > 1 else 0)
        job.fate = _fate_at_door(sim, op, station, sim.replicas[job.replica])
    if job.fate != DONE:
        tally.lost += job.fate == LOST
        move_on(sim, index)
        return
    tally.entered += 1
    replica = sim.replicas[job.replica]
    job.arrived, job.wait = sim.now, 0.0
    job.service = job.remaining = draw(sim, sim.laws[op.law])
    _change_present(sim, station, replica, 1)
    if station.discipline == PREEMPTIVE and replica.busy >= station.servers:
        preempt_below(sim, station, replica, op.rank)
    tally.delayed += replica.busy >= station.servers
    if station.discipline == SHARING:
        job.state = SERVING
        change_sharers(sim, station, replica, index, True)
    elif replica.busy < station.servers:
        start_service(sim, station, replica, index)
    else:
        join_queue(sim, station, replica, index)


@compiled
def depart(sim: Sim, index: int, held: float) -> None:
    """Give the server back, after calls that took `held`."""
    job = sim.jobs[index]
    station, replica, tally = sim.stations[sim.ops[job.op].station], sim.replicas[job.replica], sim.tallies[job.op]
    _change_present(sim, station, replica, -1)
    if station.discipline != SHARING:
        replica.busy -= 1
        if replica.present > replica.busy:
            serve_next(sim, station, replica)
    latency = job.wait + job.service + held
    job.elapsed += latency
    tally.served += 1
    tally.wait += job.wait
    tally.service += job.service
    tally.held += held
    record(sim, sim.histograms[station.histograms + WAIT], job.wait, 1.0)
    record(sim, sim.histograms[station.histograms + SERVICE], job.service + held, 1.0)
    record(sim, sim.histograms[station.histograms + LATENCY], latency, 1.0)
    move_on(sim, index)


@compiled
def end_service(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    op, replica = sim.ops[job.op], sim.replicas[job.replica]
    station = sim.stations[op.station]
    if station.discipline == SHARING:
        change_sharers(sim, station, replica, index, False)
    else:
        stop_service(sim, station, replica, index)
    if station.speeds > 0:
        job.service = max(sim.now - job.arrived - job.wait, 0.0)
    if op.body == NONE:
        depart(sim, index, 0.0)
    else:
        job.state = CALLING
        start_part(sim, index, op.body)


@compiled_apart
def give_up(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    station, replica = sim.stations[sim.ops[job.op].station], sim.replicas[job.replica]
    leave_queue(sim, station, replica, index)
    _change_present(sim, station, replica, -1)
    sim.tallies[job.op].lost += 1
    job.elapsed += job.wait
    job.fate = LOST
    move_on(sim, index)
