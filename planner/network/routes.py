"""A flow's route as a tree of steps. Both solvers walk this tree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from planner.distributions.base import Time


@dataclass(frozen=True, eq=False, slots=True)
class Visit:
    """One place in a route where a job joins a station. A loop passes the same Visit many times."""

    index: int  # in Network.visits
    flow: int
    station: int
    service: Time  # its own service; Deterministic(0) for a pool that has none
    calls: Step | None = None  # done after the service, while the server is held
    holder: int | None = None  # the innermost Visit whose calls hold this one


@dataclass(frozen=True, eq=False, slots=True)
class Series:
    """Steps in order. With no steps it does nothing."""

    steps: tuple[Step, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Split:
    """Exactly one branch. The probabilities are positive and sum to 1."""

    probabilities: tuple[float, ...]
    branches: tuple[Step, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Repeat:
    """A step two or more times in a row."""

    step: Step
    times: int


@dataclass(frozen=True, eq=False, slots=True)
class Parallel:
    """Two or more branches at once; it ends with the last."""

    index: int  # in Network.parallels
    flow: int
    branches: tuple[Step, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Routing:
    """A Markov chain over plain visits, one for each station that the flow can reach. Always a whole route.

    A station that `keeps_place` has a second visit, for the jobs that come straight back to it.

    The arrays count in positions of `visits`. Moves are sorted by source, have a positive probability,
    and with `exit` sum to 1 for each source. From every visit some way leads out.
    """

    visits: tuple[Visit, ...]
    start: NDArray[np.float64]
    exit: NDArray[np.float64]
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    probabilities: NDArray[np.float64]


Step = Visit | Series | Split | Repeat | Parallel | Routing


def children(step: Step) -> tuple[Step, ...]:
    match step:
        case Visit():
            return () if step.calls is None else (step.calls,)
        case Series():
            return step.steps
        case Split() | Parallel():
            return step.branches
        case Repeat():
            return (step.step,)
        case Routing():
            return step.visits


def walk(step: Step) -> Iterator[Step]:
    """The step and everything inside it, in the order written."""
    pending = [step]
    while pending:
        step = pending.pop()
        yield step
        pending.extend(reversed(children(step)))


def layout(route: Step) -> tuple[object, ...]:
    """Equal for two routes that lead the same ways through the same stations, whatever their numbers are."""

    def of(step: Step) -> object:
        if isinstance(step, Routing):
            return (step.start > 0).tobytes(), (step.exit > 0).tobytes(), step.sources.tobytes(), step.targets.tobytes()
        return step.station if isinstance(step, Visit) else type(step), len(children(step))

    return tuple(map(of, walk(route)))


def visits_in(step: Step) -> list[Visit]:
    return [inner for inner in walk(step) if isinstance(inner, Visit)]
