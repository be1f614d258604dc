"""The distributions at a limited station. Its open twin, the same station without the limit, lends them its shapes."""

from typing import NamedTuple

import numpy as np

from planner.distributions.base import Count, Time
from planner.distributions.combined import mixture, total
from planner.distributions.counts import ByTail
from planner.distributions.families import ZERO, with_scv
from planner.queues.erlang import erlang_c
from planner.queues.limited import Occupancy
from planner.queues.solve import solve_queue
from planner.queues.station import ClassState, Queue, SteadyState
from planner.queues.traffic import sometimes

BUSIEST_TWIN = 0.98
RARE_WAIT = 1e-7


class OpenTwin(NamedTuple):
    state: SteadyState
    variability: float  # as LimitedQueue takes it


def open_twin(queue: Queue) -> OpenTwin | None:
    """The station without its limit, its losses and its speeds, and just short of saturation at most.

    None where hardly any job would wait there.
    """
    if queue.servers is None or queue.offered_load == 0:
        return None
    load = min(queue.offered_load / max(queue.speed), BUSIEST_TWIN * queue.servers)
    chance = erlang_c(servers=queue.servers, load=load)
    if chance < RARE_WAIT:
        return None
    factor = load / queue.offered_load
    classes = tuple(job_class._replace(rate=job_class.rate * factor) for job_class in queue.classes)
    gaps = queue.arrivals and queue.arrivals.scaled(1 / factor)
    state = solve_queue(Queue(classes, queue.servers, discipline=queue.discipline, arrivals=gaps))
    return OpenTwin(state, max(state.mean_jobs_waiting * (queue.servers - load) / (chance * load), 0.01))


def limited_class(
    queue: Queue, state: Occupancy | None, twin: OpenTwin | None, place: int, service: Time, wait: float, chance: float
) -> ClassState:
    """What the class at `place` meets, given its mean wait and its chance of waiting."""
    if wait <= 1e-13 * service.mean:
        return ClassState(ZERO, service, service, chance)
    met = twin.state.classes[place] if twin else None
    own = _limited_wait(queue, state, met, service, wait, max(chance, 1e-9))
    latency = total([own, service])
    if met is None or met.wait.mean == 0:
        return ClassState(own, service, latency, chance)
    # The less the limit takes off the mean, the better the open shape fits.
    ratio = wait / met.wait.mean
    weight = 0.0 if queue.capacity or queue.patience else min(ratio, 1 / ratio) ** 4
    weight = weight if weight > 1e-3 else 0.0
    waits = mixture([(1 - weight, own), (weight, met.wait.scaled(ratio))])
    if queue.discipline in ("processor_sharing", "preemptive_priority"):  # a long job waits longer
        stretched = met.latency.scaled((wait + service.mean) / met.latency.mean)
        if queue.discipline == "processor_sharing" and state is not None:
            latency = _shared_latency(state, service, wait)
        return ClassState(waits, service, mixture([(1 - weight, latency), (weight, stretched)]), chance)
    return ClassState(waits, service, total([waits, service]), chance + weight * (met.wait_probability - chance))


def _found_ahead(state: Occupancy) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of waiting jobs that an entering job can find with every server busy, and their chances."""
    queue = state.queue
    weights = (state.chances * queue.arriving * queue.joining)[queue.servers :] + 1e-300
    return queue.counts[queue.servers :] - queue.servers, weights / weights.sum()


def _limited_wait(
    queue: Queue, state: Occupancy | None, met: ClassState | None, service: Time, wait: float, chance: float
) -> Time:
    """A gamma time for those who wait: the rest of a service, and a whole one for each job ahead."""
    scv = 1.0
    if state is not None:
        ahead, chances = _found_ahead(state)
        mean, rest = float(chances @ ahead), state.queue.variability
        scv = (rest**2 + mean * max(2 * rest - 1, 0) + float(chances @ (ahead - mean) ** 2)) / (rest + mean) ** 2
    if met is not None and met.wait.mean > 0:
        open_scv = max(met.wait_probability * (1 + met.wait.scv) - 1, 0.1)
        in_order = queue.discipline == "fcfs" or open_scv < 1
        scv = scv * open_scv if in_order else scv + (open_scv - 1) * (1 + scv) / 2
    return sometimes(chance, with_scv(wait / chance, max(scv, 1e-4)))


def _shared_latency(state: Occupancy, service: Time, wait: float) -> Time:
    """A job's service, stretched by a crowd like the one that it finds."""
    queue = state.queue
    weights = state.chances * queue.arriving * queue.joining + 1e-300
    extra = np.maximum(queue.counts + 1 - queue.servers, 0.0)
    edges = np.array([0.0, 0.3, 0.6, 0.8, 0.93, 0.985, 1.0])
    below = np.append(0.0, np.cumsum(weights)) / weights.sum()
    parts = np.diff(np.interp(edges, below, np.append(0.0, np.cumsum(weights * extra))))
    if parts.sum() <= 0:
        return service.scaled(1 + wait / service.mean)
    # The crowd drifts back toward its mean while the job is served.
    crowds = (1 + 2 * parts / parts.sum() / np.diff(edges)) / 3
    return mixture(
        zip(np.diff(edges).tolist(), (service.scaled(1 + wait / service.mean * c) for c in crowds), strict=True)
    )


def job_counts(state: Occupancy, *, beyond: int) -> Count:
    """The jobs present beyond a number."""
    counts = state.queue.counts
    mean = float(state.chances @ np.maximum(counts - beyond, 0))
    tails = np.append(np.cumsum(state.chances[::-1])[::-1][1:], 0.0)
    edges = np.append((counts[1:] + counts[:-1] - 1) / 2, counts[-1])
    return ByTail(mean, lambda count: float(np.interp(count + beyond, edges, tails)))
