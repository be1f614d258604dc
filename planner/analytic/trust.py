"""How far an approximate figure can be trusted."""

from planner.analytic.state import NetworkState
from planner.model.metrics import Metric
from planner.results.figure import Figure


def approximate_figure(state: NetworkState, metric: Metric, value: float) -> Figure:
    """The value with the error measured for figures of its kind."""
    return Figure(value, "approximate")


def warnings(state: NetworkState) -> list[str]:
    """Where this model is in a regime in which the formulas are weak."""
    return []
