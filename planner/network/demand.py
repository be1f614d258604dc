"""How often a job comes to each visit of its route: the traffic equations of one flow.

`passing[visit]` is the chance that a job which comes to a visit is served there. Without it, every job is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.network.chain import Reals, solve_chain
from planner.network.network import Network
from planner.network.routes import Parallel, Repeat, Routing, Series, Split, Step, Visit


class Demand:
    """Per job that a flow starts: the arrivals at each step, and the chance of getting through one."""

    def __init__(self, network: Network, passing: Sequence[float] | None = None) -> None:
        self._passing = [1.0] * len(network.visits) if passing is None else passing
        self._completions: dict[Step, float] = {}
        self._entries: dict[Step, float] = {}
        self.visits = np.zeros(len(network.visits))
        for flow in network.flows:
            self._spread(flow.route, 1.0)

    def entries(self, step: Step) -> float:
        """Mean times that a job begins this step."""
        return float(self.visits[step.index]) if isinstance(step, Visit) else self._entries[step]

    def completion(self, step: Step) -> float:
        """The chance that a job which begins this step ends it."""
        if isinstance(step, Visit):
            return self._passing[step.index] * (1.0 if step.calls is None else self.completion(step.calls))
        if step not in self._completions:
            self._completions[step] = self._completion(step)
        return self._completions[step]

    def passing(self, visit: Visit) -> float:
        return self._passing[visit.index]

    def passing_of(self, routing: Routing) -> Reals:
        return np.array([self._passing[visit.index] for visit in routing.visits])

    def _completion(self, step: Series | Split | Repeat | Parallel | Routing) -> float:
        match step:
            case Series():
                return math.prod(map(self.completion, step.steps))
            case Parallel():
                return math.prod(map(self.completion, step.branches))
            case Split():
                chances = list(map(self.completion, step.branches))
                return 1.0 if min(chances) == 1 else float(np.dot(step.probabilities, chances))
            case Repeat():
                return self.completion(step.step) ** step.times
            case Routing():
                passing = self.passing_of(step)
                arrivals = self.visits[[visit.index for visit in step.visits]]
                return 1.0 if passing.min() == 1 else min(float(arrivals @ (passing * step.exit)), 1.0)

    def _spread(self, step: Step, entries: float) -> None:
        if isinstance(step, Visit):
            self.visits[step.index] = entries
            if step.calls is not None:
                self._spread(step.calls, entries * self._passing[step.index])
            return
        self._entries[step] = entries
        match step:
            case Series():
                for inner in step.steps:
                    self._spread(inner, entries)
                    entries *= self.completion(inner)
            case Parallel():
                for branch in step.branches:
                    self._spread(branch, entries)
            case Split():
                for probability, branch in zip(step.probabilities, step.branches, strict=True):
                    self._spread(branch, entries * probability)
            case Repeat():
                self._spread(step.step, entries * rounds_begun(self.completion(step.step), step.times))
            case Routing():
                weights = step.probabilities * self.passing_of(step)[step.sources]
                arrivals = solve_chain(step.start, step.sources, step.targets, weights)
                self.visits[[visit.index for visit in step.visits]] = entries * arrivals


def rounds_begun(completion: float, times: int) -> float:
    """1 + c + c² + …, to `times` terms: a job begins a round only if it ended those before."""
    if completion >= 1:
        return times
    return -math.expm1(times * math.log(completion)) / (1 - completion) if completion > 0 else 1.0


class Junction(NamedTuple):
    """A place on a route where no time passes."""

    kind: str  # start, exit, split, merge, fork, join, loop (where a repeat begins), again (where it ends), return
    step: Step  # the route for start and exit; the pool's visit for return


Place = Visit | Junction


class Move(NamedTuple):
    origin: Place
    end: Place
    per_job: float  # mean times for each job that the flow starts


def moves(route: Step, demand: Demand) -> list[Move]:
    """A route as edges between its visits and junctions. Their number grows as the route does, not as its square."""
    found: list[Move] = []

    def follow(step: Step, origin: Place) -> Place:
        """Add the moves from `origin` through the step, and return the place where the step ends."""

        def begin(place: Place) -> Place:
            found.append(Move(origin, place, demand.entries(step)))
            return place

        def finish(inner: Step, first: Place, last: Place) -> Place:
            found.append(Move(follow(inner, first), last, demand.entries(inner) * demand.completion(inner)))
            return last

        match step:
            case Visit():
                begin(step)
                return step if step.calls is None else finish(step.calls, step, Junction("return", step))
            case Series():
                for inner in step.steps:
                    origin = follow(inner, origin)
                return origin
            case Split() | Parallel():
                opening, closing = ("split", "merge") if isinstance(step, Split) else ("fork", "join")
                first = begin(Junction(opening, step))
                for branch in step.branches:
                    finish(branch, first, Junction(closing, step))
                return Junction(closing, step)
            case Repeat():
                first = begin(Junction("loop", step))
                last = finish(step.step, first, Junction("again", step))
                found.append(Move(last, first, demand.entries(step.step) - demand.entries(step)))
                return last
            case Routing():
                found.extend(_routing_moves(step, begin(Junction("split", step)), Junction("merge", step), demand))
                return Junction("merge", step)

    last = follow(route, Junction("start", route))
    return [*found, Move(last, Junction("exit", route), demand.completion(route))]


def _routing_moves(routing: Routing, first: Place, last: Place, demand: Demand) -> list[Move]:
    visits = routing.visits
    served = demand.visits[[visit.index for visit in visits]] * demand.passing_of(routing)
    counts = served[routing.sources] * routing.probabilities
    inner = zip(routing.sources.tolist(), routing.targets.tolist(), counts.tolist(), strict=True)
    return [
        *(Move(first, visits[i], float(routing.start[i])) for i in np.flatnonzero(routing.start)),
        *(Move(visits[source], visits[target], count) for source, target, count in inner),
        *(Move(visits[i], last, float(served[i] * routing.exit[i])) for i in np.flatnonzero(routing.exit)),
    ]
