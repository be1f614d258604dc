"""The wait at a first-come-first-served station with general gaps and service times (GI/G/c)."""

from planner.distributions.base import Time
from planner.distributions.combined import mixture
from planner.distributions.families import ZERO, Exponential


def general_wait(*, arrival_rate: float, arrivals: Time | None, service: Time, servers: int) -> tuple[float, Time]:
    """The chance of waiting, and the wait, at a stable station. `arrivals` are the gaps; None is Poisson."""
    load = arrival_rate * service.mean
    spread = ((1.0 if arrivals is None else arrivals.scv) + service.scv) / 2
    if load == 0 or spread == 0:
        return 0.0, ZERO
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    chance = servers * blocked / (servers - load * (1 - blocked))
    return chance, mixture([(1 - chance, ZERO), (chance, Exponential(spread * service.mean / (servers - load)))])
