"""Two ways to keep jobs in order, both linked through the jobs themselves: a line, and a pairing heap."""

from planner.simulation.kernel.layout import NONE, Line, Replica, Sim
from planner.simulation.kernel.native import compiled, compiled_apart, pick


@compiled
def push_back(sim: Sim, line: Line, index: int) -> None:
    """Whether the line is empty is a toss-up. If it is, the job's own link takes the write that has no place."""
    job, empty = sim.jobs[index], line.last == NONE
    sim.jobs[pick(empty, index, line.last)].next = index
    job.previous, job.next = line.last, NONE
    line.first, line.last = pick(empty, index, line.first), index


@compiled
def push_front(sim: Sim, line: Line, index: int) -> None:
    job = sim.jobs[index]
    job.previous, job.next = NONE, line.first
    if line.first == NONE:
        line.last = index
    else:
        sim.jobs[line.first].previous = index
    line.first = index


@compiled
def unlink(sim: Sim, line: Line, index: int) -> None:
    job = sim.jobs[index]
    if job.previous == NONE:
        line.first = job.next
    else:
        sim.jobs[job.previous].next = job.next
    was_last = job.next == NONE
    sim.jobs[pick(was_last, index, job.next)].previous = job.previous
    line.last = pick(was_last, job.previous, line.last)


@compiled_apart
def _meld(sim: Sim, one: int, other: int) -> int:
    """Join two heaps under the root with the lesser key. A first child's `previous` is its parent."""
    if one == NONE or other == NONE:
        return max(one, other)
    if sim.jobs[other].remaining < sim.jobs[one].remaining:
        one, other = other, one
    root, child = sim.jobs[one], sim.jobs[other]
    child.previous, child.next = one, root.child
    if root.child != NONE:
        sim.jobs[root.child].previous = other
    root.child = other
    return one


@compiled
def _meld_siblings(sim: Sim, sibling: int) -> int:
    """In pairs from the left, and then those pairs from the right."""
    pairs = root = NONE
    while sibling != NONE:
        partner = sim.jobs[sibling].next
        following = NONE if partner == NONE else sim.jobs[partner].next
        pair = _meld(sim, sibling, partner)
        sim.jobs[pair].next, pairs, sibling = pairs, pair, following
    while pairs != NONE:
        following = sim.jobs[pairs].next
        root, pairs = _meld(sim, root, pairs), following
    return root


@compiled
def heap_insert(sim: Sim, replica: Replica, index: int, key: float) -> None:
    sim.jobs[index].remaining, sim.jobs[index].child = key, NONE
    replica.root = _meld(sim, replica.root, index)


@compiled_apart
def heap_remove(sim: Sim, replica: Replica, index: int) -> None:
    job = sim.jobs[index]
    children = _meld_siblings(sim, job.child)
    if index == replica.root:
        replica.root = children
        return
    before = sim.jobs[job.previous]
    if before.child == index:
        before.child = job.next
    else:
        before.next = job.next
    if job.next != NONE:
        sim.jobs[job.next].previous = job.previous
    replica.root = _meld(sim, replica.root, children)
