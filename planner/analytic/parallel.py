"""How closely the branches of a parallel step move together, because the same jobs arrive at all of them."""

import math
from collections.abc import Callable

from planner.network.demand import Demand
from planner.network.routes import Step, Visit, visits_in
from planner.queues.station import ClassState


def coupling(
    branch: Step, *, met: Callable[[Visit], ClassState], demand: Demand, share: Callable[[Visit], float]
) -> float:
    """A branch's coupling, as `Maximum` takes it.

    Only waiting is shared, and of a queue's swings only the part that these arrivals cause: 1 / (1 + scv) of them
    in heavy traffic. For an M/M/1 branch at utilization ρ this gives √ρ / 2, with which two such branches take the
    exact (12 - ρ) / 8 times one branch's mean (Nelson and Tantawi).
    """
    shared = spread = 0.0
    for visit in visits_in(branch):
        count, state = demand.entries(visit), met(visit)
        shared += count * state.wait.mean * share(visit) / (1 + state.service.scv) ** 2
        spread += count * (state.wait.mean + math.sqrt(visit.service.variance))
    return min(math.sqrt(shared / spread), 1.0) if spread > 0 else 0.0
