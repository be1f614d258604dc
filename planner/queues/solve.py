"""The choice of formulas for one station."""

import math

from planner.distributions.counts import NONE, UNBOUNDED_COUNT
from planner.distributions.families import UNBOUNDED, ZERO
from planner.errors import NotCovered
from planner.queues.erlang import is_overloaded
from planner.queues.first_come import first_come_waiting
from planner.queues.occupancy import peakedness, spread_count
from planner.queues.station import ClassState, Queue, SteadyState
from planner.queues.traffic import EXACT, Traffic, after_waiting, by_service


def solve_queue(queue: Queue) -> SteadyState:
    """The steady state of one replica. Raises NotCovered where no formula takes all of its keys into account."""
    traffic = Traffic.of(queue.classes, queue.arrivals)
    load = traffic.load
    if queue.capacity or queue.patience or queue.join_probability != (1,) or queue.speed != (1,):
        raise NotCovered.by_formulas("capacity, patience, join_probability or speed")
    if queue.servers is None:
        classes = by_service(queue.classes, after_waiting(ZERO, 0.0))
        exact = EXACT._replace(counts=queue.arrivals is None)
        return SteadyState(
            classes,
            True,
            0.0,
            load,
            0.0,
            lambda: spread_count(mean=load, peakedness=peakedness(traffic)),
            lambda: NONE,
            exact,
        )
    if queue.discipline != "fcfs":
        raise NotCovered.by_formulas(f"the discipline {queue.discipline}")
    if is_overloaded(servers=queue.servers, load=load):
        share = min(queue.servers / load, 1.0)
        classes = by_service(queue.classes, lambda service: ClassState(UNBOUNDED, service, UNBOUNDED, 1.0, 0.0, share))
        return SteadyState(
            classes, False, 1.0, math.inf, math.inf, lambda: UNBOUNDED_COUNT, lambda: UNBOUNDED_COUNT, EXACT
        )
    waiting = first_come_waiting(traffic, queue.servers)
    classes = by_service(queue.classes, after_waiting(waiting.time, waiting.probability))
    queued = traffic.rate * waiting.time.mean
    return SteadyState(
        classes, True, load / queue.servers, load + queued, queued, waiting.jobs, waiting.jobs_waiting, waiting.exact
    )
