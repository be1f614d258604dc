"""Each station's model in Kendall's notation, A/B/c/K/m/Z."""

from collections.abc import Iterable

from planner.distributions.base import Time
from planner.distributions.families import Deterministic, Exponential, Gamma, Hyperexponential, Lognormal
from planner.network.inflow import disturbed_stations, first_visit
from planner.network.network import Network

DISCIPLINES = {
    "lcfs": "LCFS",
    "random": "SIRO",
    "priority": "PRIO",
    "preemptive_priority": "PRIO-PR",
    "processor_sharing": "PS",
}
LETTERS: dict[type[Time], str] = {Exponential: "M", Deterministic: "D", Hyperexponential: "H2", Lognormal: "LN"}
ENDLESS = "∞"


def _letter(times: Iterable[Time]) -> str:
    time, *others = set(times)
    if others:
        return "G"
    if isinstance(time, Gamma) and time.shape == round(time.shape):
        return f"E{time.shape:.0f}"
    return LETTERS.get(type(time), "G")


def station_notations(network: Network) -> list[str]:
    """That of one replica, with `+` and the patience's letter where jobs give up. Defaults at the end are left off."""
    disturbed, notations = disturbed_stations(network), []
    for index, (station, visits) in enumerate(zip(network.stations, network.station_visits, strict=True)):
        flows = [network.flows[flow] for flow in {visit.flow for visit in visits}]
        source = None
        if len(visits) == 1 and station.replicas == 1 and first_visit(flows[0].route) is visits[0]:
            alone = len(network.flow_visits[visits[0].flow]) == 1
            source = flows[0].arrivals or (flows[0].think if alone else None)
        closed = sum(flow.population or 0 for flow in flows)
        arrivals = _letter([source]) if source else "G" if closed or index in disturbed else "M"
        services = [visit.service for visit in visits] or [station.service or Exponential(1.0)]
        parts = [
            arrivals,
            "G" if any(visit.calls for visit in visits) else _letter(services),
            str(station.servers or ENDLESS),
            str(station.capacity or ENDLESS),
            str(closed) if closed and all(flow.population is not None for flow in flows) else ENDLESS,
        ]
        if station.discipline in DISCIPLINES:
            parts.append(DISCIPLINES[station.discipline])
        while len(parts) > 3 and parts[-1] == ENDLESS:
            parts.pop()
        notations.append("/".join(parts) + (f"+{_letter([station.patience])}" if station.patience else ""))
    return notations
