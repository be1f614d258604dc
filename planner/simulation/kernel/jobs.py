"""Making and freeing jobs, and the list of those that are ready to take a step at this instant."""

from planner.simulation.kernel.layout import DONE, FREE, MOVING, NONE, Sim
from planner.simulation.kernel.native import compiled


@compiled
def new_job(sim: Sim, flow: int, op: int) -> int:
    index = sim.free_job
    job = sim.jobs[index]
    sim.free_job = job.next
    sim.spare_jobs -= 1
    job.flow, job.op, job.parent, job.fate, job.elapsed = flow, op, NONE, DONE, 0.0
    return index


@compiled
def free_job(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    job.state, job.next, sim.free_job = FREE, sim.free_job, index
    sim.spare_jobs += 1


@compiled
def make_ready(sim: Sim, index: int) -> None:
    job = sim.jobs[index]
    job.state, job.next = MOVING, NONE
    if sim.first_ready == NONE:
        sim.first_ready = index
    else:
        sim.jobs[sim.last_ready].next = index
    sim.last_ready = index


@compiled
def start_part(sim: Sim, parent: int, op: int) -> int:
    part = new_job(sim, sim.jobs[parent].flow, op)
    sim.jobs[part].parent = parent
    make_ready(sim, part)
    return part


@compiled
def move_on(sim: Sim, index: int) -> None:
    """Send a job to the step after this one, or straight to the end if it has met a bad fate."""
    job = sim.jobs[index]
    job.op = sim.ops[job.op].next if job.fate == DONE else sim.end
    make_ready(sim, index)
