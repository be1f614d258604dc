"""A job's way along its route: its start, choices, forks and repeats, and its end."""

from planner.simulation.kernel.draws import draw, uniform
from planner.simulation.kernel.jobs import free_job, make_ready, move_on, new_job, start_part
from planner.simulation.kernel.layout import (
    CHOOSE,
    DONE,
    END,
    FORK,
    LOST,
    NONE,
    PARTED,
    PLACE,
    REPEAT,
    STARTING,
    STUCK,
    VISIT,
    Job,
    Op,
    Sim,
)
from planner.simulation.kernel.native import compiled, compiled_apart
from planner.simulation.kernel.recording import record
from planner.simulation.kernel.timers import set_timer
from planner.simulation.kernel.visits import arrive, depart

LEAD_IN = 8  # mean gaps
ROUNDING = 1e-12


@compiled
def _schedule_pass(sim: Sim, flow: int, after: float) -> None:
    """The next arrival of an open flow, or the thinking of one member of a closed one."""
    index = new_job(sim, flow, flow)
    sim.jobs[index].state = STARTING
    set_timer(sim, index, after + draw(sim, sim.laws[sim.ops[flow].law]))


@compiled_apart
def _schedule_first_pass(sim: Sim, index: int) -> None:
    """Start the gaps at a random time in the past, so that regular flows and thinkers are not in step."""
    law = sim.laws[sim.ops[sim.jobs[index].flow].law]
    time = -LEAD_IN * law.mean * uniform(sim)
    while time < 0:
        time += draw(sim, law)
    sim.jobs[index].state = STARTING
    set_timer(sim, index, abs(time))  # -0.0 would sort wrongly


@compiled
def begin_pass(sim: Sim, index: int, time: float) -> None:
    flow = sim.jobs[index].flow
    sim.tallies[flow].arrivals += 1
    move_on(sim, index)
    if sim.ops[flow].count == 0:
        _schedule_pass(sim, flow, time)


@compiled
def _end_pass(sim: Sim, job: Job) -> None:
    begin, tally = sim.ops[job.flow], sim.tallies[job.flow]
    if job.fate == DONE:
        tally.served += 1
        record(sim, sim.histograms[begin.histogram], job.elapsed, 1.0)
    tally.lost += job.fate == LOST
    if begin.count > 0 and job.fate != STUCK:
        _schedule_pass(sim, job.flow, sim.now)


@compiled
def _choose(sim: Sim, op: Op) -> int:
    chance, option, count = uniform(sim), op.body, op.count
    while count > 1:
        half = count >> 1
        option += half * (sim.ops[option + half - 1].reach < chance)
        count -= half
    return sim.ops[option].next


@compiled
def _fork(sim: Sim, index: int, op: Op) -> None:
    job = sim.jobs[index]
    job.state, job.pending, job.service, job.ties = PARTED, op.count, 0.0, 0
    sim.tallies[job.op].arrivals += 1
    for option in range(op.body, op.body + op.count):
        sim.jobs[start_part(sim, index, sim.ops[option].next)].option = option


@compiled
def _note_slowest(sim: Sim, fork: Job, branch: Job) -> None:
    """The fork's `service` is its longest branch so far. Among equals, each is as likely to be the one kept."""
    if branch.elapsed > fork.service * (1 + ROUNDING):
        fork.ties = 0
    if branch.elapsed >= fork.service * (1 - ROUNDING):
        fork.ties += 1
        fork.service = branch.elapsed
        if fork.ties == 1 or uniform(sim) * fork.ties < 1:
            fork.slowest = branch.option


@compiled
def _join(sim: Sim, index: int, branch: Job) -> None:
    fork = sim.jobs[index]
    if branch.fate == LOST and fork.fate != LOST:
        # The job is lost at once. A copy carries that news up, since the other branches still need the fork.
        copy = new_job(sim, fork.flow, sim.end)
        news = sim.jobs[copy]
        news.parent, news.option = fork.parent, fork.option
        news.fate, news.elapsed = LOST, fork.elapsed + branch.elapsed
        make_ready(sim, copy)
    fork.fate = max(fork.fate, branch.fate)
    fork.pending -= 1
    _note_slowest(sim, fork, branch)
    if fork.pending > 0:
        return
    if fork.fate == LOST:
        free_job(sim, index)
        return
    if fork.fate == DONE:
        sim.tallies[fork.op].served += 1
        sim.tallies[fork.slowest].served += 1
        sim.tallies[fork.slowest].held += fork.service
    fork.elapsed += fork.service
    move_on(sim, index)


@compiled_apart
def _end_part(sim: Sim, part: Job) -> None:
    index = part.parent
    parent = sim.jobs[index]
    op = sim.ops[parent.op]
    if op.kind == FORK:
        _join(sim, index, part)
        return
    parent.fate = part.fate
    if op.kind == REPEAT:
        parent.elapsed += part.elapsed
        parent.pending -= 1
        if parent.pending > 0 and part.fate == DONE:
            start_part(sim, index, op.body)
        else:
            move_on(sim, index)
    elif part.fate == STUCK:  # it never gives its server back
        move_on(sim, index)
    else:
        depart(sim, index, part.elapsed)


@compiled
def take_step(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    op = sim.ops[job.op]
    placed = op.kind == PLACE
    while op.kind == CHOOSE or op.kind == PLACE:
        job.op = _choose(sim, op)
        op = sim.ops[job.op]
    if op.kind == VISIT:
        sim.visits_left -= 1
        job.flow = op.flow
        arrive(sim, index, placed)
    elif op.kind == END:
        if job.parent == NONE:
            _end_pass(sim, job)
        else:
            _end_part(sim, job)
        free_job(sim, index)
    elif op.kind == FORK:
        _fork(sim, index, op)
    elif op.kind == REPEAT:
        job.state, job.pending = PARTED, op.count
        start_part(sim, index, op.body)
    else:
        _schedule_first_pass(sim, index)
