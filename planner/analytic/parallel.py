"""The time of a parallel step. Its branches move together, because the same jobs arrive at all of them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from planner.distributions.base import Time
from planner.distributions.families import Exponential
from planner.distributions.maximum import Maximum, all_within
from planner.distributions.sketch import sketched_tail
from planner.network.demand import Demand
from planner.network.routes import Parallel, Step, Visit, visits_in
from planner.queues.station import ClassState


class Slowest(Maximum):
    """A maximum whose first two moments come from sketches of the branches, so that means alone cost little."""

    @cached_property
    def _moments(self) -> tuple[float, float]:
        longest = max(self.times, key=lambda time: time.mean)
        low = longest.mean / 50
        high = max(time.mean * (1 + 12 * math.sqrt(time.scv) + 12 * time.scv) for time in self.times) * 1.01
        edges = np.append(0.0, np.geomspace(low, high, 160))
        centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        sketches = {time: sketched_tail(time, centres) for time in set(self.times)}
        levels = 1 - np.array([sketches[time] for time in self.times])
        # Only what the others add to the longest branch is taken from the sketches.
        added = np.maximum(1 - all_within(levels, self._couplings) - sketches[longest], 0) * widths
        return longest.mean + float(added.sum()), longest.second_moment + 2 * float(added @ centres)

    @cached_property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return max(self._moments[1] - self.mean**2, 0.0)

    @property
    def third_moment(self) -> float:
        return self.mean**3 * (1 + self.scv) ** 3


def slowest(
    step: Parallel,
    times: Sequence[Time],
    *,
    met: Callable[[Visit], ClassState],
    demand: Demand,
    share: Callable[[Visit], float],
) -> Maximum:
    """The longest of the branches' `times`. Its mean keeps all its digits wherever it could be exact."""
    couplings = [coupling(branch, met=met, demand=demand, share=share) for branch in step.branches]
    twins = len(times) == 2 and all(isinstance(b, Visit) and isinstance(b.service, Exponential) for b in step.branches)
    may_be_exact = twins or not any(couplings)
    return (Maximum if may_be_exact else Slowest)(times, couplings)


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
