"""How bursty the arrivals at each station are."""

from collections.abc import Sequence

from planner.distributions.base import Time
from planner.network.chain import Reals
from planner.network.demand import Demand
from planner.network.network import Network
from planner.queues.station import Queue


def arrival_streams(network: Network, flow_rates: Reals, demand: Demand, queues: Sequence[Queue]) -> list[Time | None]:
    """For each station, the gaps of the renewal stream to solve one replica with; None is Poisson."""
    return [None] * len(queues)
