"""Which measured kinds of model a network belongs to, and where it lies outside what was measured."""

from collections.abc import Iterator
from typing import NamedTuple

from planner.analytic.state import NetworkState
from planner.analytic.variability.streams import MOST_STOPS, is_large
from planner.network.network import Network
from planner.network.routes import visits_in
from planner.queues.traffic import Traffic

# The edges of the generated models.
HEAVIEST, HEAVIEST_POOL, MOST_SERVICE_SCV, MOST_GAPS_SCV = 0.93, 0.85, 6.0, 8.1


def regimes(network: Network) -> list[str]:
    """Hardest first. A model is measured under its first regime, and is trusted no further than any of them."""
    stations = network.stations
    renewal = any(flow.arrivals and not flow.is_poisson for flow in network.flows)
    found = {
        "merged": renewal and len(network.flows) > 1,
        "pools": any(visit.calls for visit in network.visits),
        "closed": any(flow.population for flow in network.flows),
        "lossy": any(station.loses_jobs for station in stations),
        "scheduled": any(station.servers and station.discipline != "fcfs" for station in stations),
        "parallel": bool(network.parallels),
        "renewal": renewal,
    }
    return [name for name, holds in found.items() if holds] or ["poisson"]


class Weakness(NamedTuple):
    reason: str  # follows "The formulas are weak where"
    station: int | None = None
    spreads: bool = True  # to figures of other stations, and of flows that do not come here


def weaknesses(state: NetworkState, kinds: list[str]) -> Iterator[Weakness]:
    network = state.network
    if is_large(network):
        yield Weakness(f"the routes hold more than {MOST_STOPS} visits, each round of a repeat counted")
    if "merged" in kinds:
        yield Weakness("a flow whose arrivals are not Poisson runs beside other flows")
    elif "renewal" in kinds and len(kinds) > 1:
        yield Weakness("arrivals that are not Poisson meet pools, losses, scheduling or parallel steps")
    if any(flow.arrivals and flow.arrivals.scv > MOST_GAPS_SCV for flow in network.flows):
        yield Weakness("the gaps between arrivals have an scv above 8")
    for step in network.parallels:
        seen: set[int] = set()
        for branch in step.branches:
            own = {visit.station for visit in visits_in(branch) if network.stations[visit.station].servers}
            yield from (Weakness("parallel branches share a station", index) for index in sorted(own & seen))
            seen |= own
    for index, station in enumerate(network.stations):
        if station.servers or station.loses_jobs:
            yield from _at_station(state, index)


def _at_station(state: NetworkState, index: int) -> Iterator[Weakness]:
    network = state.network
    station, solved, visits = network.stations[index], state.stations[index], network.station_visits[index]
    is_open = any(network.flows[visit.flow].population is None for visit in visits)
    if not solved.stable:
        yield Weakness("an overloaded station feeds others", index)
    elif any(visit.calls for visit in visits):
        if solved.utilization > HEAVIEST_POOL:
            yield Weakness(f"a pool is more than {HEAVIEST_POOL:.0%} busy", index)
    elif Traffic.of(state.queues[index].classes).service.scv > MOST_SERVICE_SCV:
        yield Weakness(f"service times have an scv above {MOST_SERVICE_SCV:g}", index)
    elif solved.utilization > HEAVIEST and is_open and not station.loses_jobs:
        yield Weakness(f"a station is more than {HEAVIEST:.0%} busy", index, spreads=False)
    if station.patience or station.speed != (1.0,) or station.join_probability != (1.0,):
        yield Weakness("a station has patience, speed or join_probability", index)
    elif station.discipline in ("lcfs", "random"):
        yield Weakness("a station serves last come first or at random", index, spreads=False)
    elif station.capacity and "priority" in station.discipline:
        yield Weakness("a station has both priorities and a capacity", index)
