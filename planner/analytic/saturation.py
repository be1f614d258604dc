"""The load multiplier at which the first station saturates, and which station that is."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.analytic.open_network import visit_rates
from planner.analytic.state import NetworkState
from planner.network.chain import Reals
from planner.network.demand import Demand
from planner.network.inflow import stations_after
from planner.network.network import Flow, Network
from planner.results.bottleneck import first_highest, limiting_station

MOST_SOLVES = 60


class Saturation(NamedTuple):
    load: float
    station: int | None
    exact: bool


def find_saturation(state: NetworkState, solve: Callable[[Network], NetworkState]) -> Saturation:
    """Closed flows slow down rather than saturate a station, so with them the bottleneck is the busiest one today."""
    network = state.network
    found = _of_open_flows(state, solve)
    if not any(flow.population for flow in network.flows):
        return found
    utilizations = _offered_utilizations(state)
    exact = found.exact and all(station.exact.rates for station in state.stations)
    return Saturation(found.load, limiting_station(network, utilizations.tolist()), exact)


def _of_open_flows(state: NetworkState, solve: Callable[[Network], NetworkState]) -> Saturation:
    network = state.network
    own = _own_work_utilizations(state)
    holds = any(visit.calls and network.stations[visit.station].servers for visit in network.visits)
    first = first_highest(own.tolist())
    if not any(flow.arrivals for flow in network.flows) or (first is None and not holds):
        return Saturation(math.inf, None, True)
    # Closed flows give way as open ones grow, unless a priority says otherwise.
    ranked = any(flow.population for flow in network.flows) and len({flow.priority for flow in network.flows}) > 1
    if first is not None and not holds and not ranked and not _is_shielded(network, first):
        return Saturation(1 / float(own[first]), first, True)
    return _search(state, solve, tolerance=1e-4 if holds or ranked else 1e-9)


def _capacities(network: Network) -> Reals:
    return np.array([station.total_servers * station.speed[-1] for station in network.stations])


def _own_work_utilizations(state: NetworkState) -> Reals:
    """What the open flows' service times come to if no job is lost or kept back."""
    network = state.network
    thinned = any(met.served_share < 1 for station in state.stations for met in station.classes)
    open_rates = np.array([flow.open_rate for flow in network.flows])
    rates = visit_rates(network, open_rates, Demand(network) if thinned else state.demand)
    places = np.array([visit.station for visit in network.visits], dtype=np.int64)
    work = rates * np.array([visit.service.mean for visit in network.visits])
    return np.bincount(places, work, len(network.stations)) / _capacities(network)


def _is_shielded(network: Network, station: int) -> bool:
    """Whether jobs can be lost on their way to a station."""
    lossy = [index for index, other in enumerate(network.stations) if other.loses_jobs]
    return station in stations_after(network, lossy)


def _offered_utilizations(state: NetworkState) -> Reals:
    stations = state.network.stations
    loads = [q.offered_load * s.replicas if s.servers else 0.0 for q, s in zip(state.queues, stations, strict=True)]
    return np.array(loads) / _capacities(state.network)


def _pressures(state: NetworkState) -> Reals:
    """Each station's offered utilization from open flows, and at least 1 where it is overloaded."""
    network, pressures = state.network, []
    for station, visits, queue, steady in zip(
        network.stations, network.station_visits, state.queues, state.stations, strict=True
    ):
        pairs = zip(visits, queue.classes, strict=True)
        load = sum(c.rate * c.service.mean for v, c in pairs if c.rate and network.flows[v.flow].population is None)
        pressure = load / (station.servers * station.speed[-1]) if station.servers else 0.0
        pressures.append(pressure if steady.stable or not station.servers else max(pressure, 1.0))
    return np.array(pressures)


def _under_load(flow: Flow, load: float) -> Flow:
    if flow.population is not None:
        return replace(flow, population=round(flow.population * load))
    return replace(flow, arrivals=flow.arrivals.scaled(1 / load)) if flow.arrivals else flow


def _search(state: NetworkState, solve: Callable[[Network], NetworkState], *, tolerance: float) -> Saturation:
    """Losses and held servers bend the utilizations, so the load is bracketed and then found by false position."""
    network = state.network
    load, low, high, below, above, last_side = 1.0, 0.0, math.inf, -1.0, math.inf, 0
    nearest = state
    for _ in range(MOST_SOLVES):
        excess = float(_pressures(state).max()) - 1
        if excess < 0:
            low, below, nearest = load, excess, state
            above /= 2 if last_side < 0 else 1  # the Illinois rule keeps both ends moving
        else:
            high, above, nearest = load, excess, state if low == 0 else nearest
            below /= 2 if last_side > 0 else 1
        last_side = -1 if excess < 0 else 1
        if -tolerance <= excess < 0 or high - low <= tolerance * low:
            break
        if math.isinf(high):
            load /= max(1 + excess, 1e-3) ** 1.1
        else:
            share = below / (below - above) if 0 < above < 3 else 0.5
            load = low + (high - low) * min(max(share, tolerance / 4), 1 - tolerance / 4)
        if load > 1e12:
            return Saturation(math.inf, None, False)
        state = solve(replace(network, flows=tuple(_under_load(flow, load) for flow in network.flows)))
    pressures = _pressures(nearest)
    exact = tolerance < 1e-6 and all(station.exact.rates for station in nearest.stations)
    return Saturation(low, limiting_station(network, pressures.tolist()), exact)
