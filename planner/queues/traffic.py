"""What every family does with a station's classes: merge them into one stream, and hand the answer back to each."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from planner.distributions.base import Time
from planner.distributions.combined import mixture, total
from planner.distributions.families import ZERO, Exponential
from planner.queues.station import ClassState, Exactness, JobClass

EXACT = Exactness(rates=True, means=True, wait_probability=True, waits=True, latencies=True, counts=True)
EXACT_MEANS = EXACT._replace(waits=False, latencies=False, counts=False)
EXACT_RATES = EXACT_MEANS._replace(means=False, wait_probability=False)
APPROXIMATE = EXACT_RATES._replace(rates=False)


class Traffic(NamedTuple):
    """Classes merged: the service is that of a job picked at random."""

    rate: float
    service: Time
    arrivals: Time | None = None

    @classmethod
    def of(cls, classes: Iterable[JobClass], arrivals: Time | None = None) -> Traffic:
        weighted = [(job_class.rate, job_class.service) for job_class in classes]
        if len(weighted) == 1:
            return cls(*weighted[0], arrivals)
        return cls(sum(rate for rate, _ in weighted), mixture(weighted), arrivals)

    @property
    def load(self) -> float:
        return self.rate * self.service.mean

    @property
    def is_exponential(self) -> bool:
        return isinstance(self.service, Exponential)

    @property
    def is_markovian(self) -> bool:
        return self.arrivals is None and self.is_exponential


def sometimes(chance: float, time: Time) -> Time:
    """The time with this chance, and otherwise nothing."""
    return mixture([(1 - chance, ZERO), (chance, time)])


def by_service(classes: Iterable[JobClass], meets: Callable[[Time], ClassState]) -> tuple[ClassState, ...]:
    """What each class meets, worked out once for each distinct service time."""
    known: dict[Time, ClassState] = {}
    states = []
    for job_class in classes:
        state = known.get(job_class.service)
        if state is None:
            state = known[job_class.service] = meets(job_class.service)
        states.append(state)
    return tuple(states)


def after_waiting(wait: Time, wait_probability: float, loss: float = 0.0) -> Callable[[Time], ClassState]:
    """What a class meets where the wait does not depend on its own service time."""
    return lambda service: ClassState(wait, service, total([wait, service]), wait_probability, loss, 1 - loss)
