"""A job's waits along its route are not independent."""

from planner.analytic.state import NetworkState
from planner.distributions.base import Time


def with_correlated_waits(state: NetworkState, flow: int, latency: Time) -> Time:
    """The flow's latency with the same mean, given the one that takes its visits to be independent."""
    return latency
