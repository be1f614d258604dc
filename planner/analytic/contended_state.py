"""From balanced mean waits to distributions, station by station."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.analytic.balance import Balance, is_endless, scaled_gaps
from planner.analytic.contended_station import IDLE
from planner.analytic.latency import StepTimes
from planner.analytic.open_network import solve_station, station_queue
from planner.analytic.product_form import NOTHING_EXACT
from planner.distributions.base import Count, Time
from planner.distributions.combined import total
from planner.distributions.counts import NONE, UNBOUNDED_COUNT, poisson
from planner.distributions.families import UNBOUNDED, ZERO
from planner.network.routes import Visit
from planner.queues.station import ClassState, JobClass, Queue, SteadyState
from planner.queues.throttled_times import OpenTwin, job_counts, open_twin, throttled_class


class Outcome:
    """Stations are worked out when first asked for, so a pool finds those that it calls done."""

    def __init__(self, balance: Balance, twins: dict[int, OpenTwin | None]) -> None:
        """`twins` keeps each contended station's open counterpart, and gains those that it lacks."""
        self._balance, self._network, self._loads, self._twins = balance, balance.network, balance.loads, twins
        self.steps = StepTimes(met=self.met, demand=self._loads.demand, share=self._share)
        self._solved: dict[int, tuple[Queue, SteadyState]] = {}
        self._met: dict[Visit, ClassState] = {}

    @cached_property
    def _arrivals(self) -> list[float]:
        places = [visit.station for visit in self._network.visits]
        return np.bincount(places, self._loads.rates, len(self._network.stations)).tolist()

    def _share(self, visit: Visit) -> float:
        whole = self._arrivals[visit.station] * self._network.stations[visit.station].replicas
        return float(self._loads.rates[visit.index]) / whole if whole else 0.0

    def met(self, visit: Visit) -> ClassState:
        self.station(visit.station)
        return self._met[visit]

    def station(self, index: int) -> tuple[Queue, SteadyState]:
        if index not in self._solved:
            if index in self._balance.stations:
                self._solved[index] = self._contended(index)
            else:
                queue = self._balance.open_queue(index, self._loads.rates)
                self._solved[index] = queue, self._uncontended(index, queue)
            classes = self._solved[index][1].classes
            self._met.update(zip(self._network.station_visits[index], classes, strict=True))
        return self._solved[index]

    def _uncontended(self, index: int, queue: Queue) -> SteadyState:
        """A station that no limit touches, or a delay."""
        state = solve_station(self._network.stations[index], queue)
        most = self._balance.limits.most_jobs(index)[1]
        if np.isinf(most):
            return state
        return replace(state, jobs=lambda: binomial(mean=state.mean_jobs, most=most))

    def _holding(self, visit: Visit) -> Time:
        return visit.service if visit.calls is None else total([visit.service, self.steps.of(visit.calls)])

    def _contended(self, index: int) -> tuple[Queue, SteadyState]:
        network, balance = self._network, self._balance
        station, visits = network.stations[index], network.station_visits[index]
        offer, reply = balance.offer(index), balance.replies[index]
        holding = list(map(self._holding, visits))
        # Those lost during the calls hold a server for less time than those that a flow's latency counts.
        offered = [
            time.scaled(mean / time.mean) if visit.calls and 0 < time.mean < np.inf and self._loses(visit) else time
            for visit, time, mean in zip(visits, holding, offer.holding.tolist(), strict=True)
        ]
        rates = np.where(offer.rates > 1e-20, offer.rates, 0.0).tolist()
        priorities = [network.flows[visit.flow].priority for visit in visits]
        queue = station_queue(station, map(JobClass, rates, offered, priorities))
        stuck = any(time is UNBOUNDED for time in holding)
        if index not in self._twins and not stuck and offer.load >= IDLE:
            self._twins[index] = open_twin(replace(queue, arrivals=scaled_gaps(balance.streams.get(index), sum(rates))))

        classes = []
        for place, service in enumerate(holding):
            wait, entering, passing = (float(each[place]) for each in (reply.waits, reply.entering, reply.passing))
            if station.speed != (1.0,):
                service = service.scaled(reply.slowdown / max(station.speed))
            chance = min(float(reply.wait_probabilities[place]), 1.0)
            if is_endless(wait) or service is UNBOUNDED:
                met = ClassState(UNBOUNDED if wait else ZERO, service, UNBOUNDED, chance)
            else:
                met = throttled_class(queue, reply.occupancy, self._twins.get(index), place, service, wait, chance)
            loss = 1 - (entering if reply.overloaded else passing)
            classes.append(met._replace(loss_probability=loss, served_share=passing if passing > 1e-20 else 0.0))

        if reply.overloaded:
            return queue, SteadyState(tuple(classes), False, 1.0, np.inf, np.inf, _endless, _endless, NOTHING_EXACT)
        waiting = float(offer.rates @ (reply.entering * reply.waits))
        busy = min(float(offer.rates @ (reply.passing * offer.holding)) * reply.slowdown, station.servers or np.inf)
        state = SteadyState(
            classes=tuple(classes),
            stable=True,
            utilization=busy / (station.servers or np.inf),
            mean_jobs=busy + waiting,
            mean_jobs_waiting=waiting,
            jobs=lambda: job_counts(reply.occupancy, beyond=0) if reply.occupancy else NONE,
            jobs_waiting=lambda: (
                job_counts(reply.occupancy, beyond=reply.occupancy.queue.servers) if reply.occupancy else NONE
            ),
            exact=NOTHING_EXACT,
        )
        return queue, state

    def _loses(self, visit: Visit) -> bool:
        return visit.calls is not None and self._loads.demand.completion(visit.calls) < 1


def _endless() -> Count:
    return UNBOUNDED_COUNT


def binomial(*, mean: float, most: float) -> Count:
    from planner.queues.occupancy import spread_count

    return poisson(0) if mean == 0 else spread_count(mean=mean, peakedness=max(1 - mean / most, 0.01), most=most)
