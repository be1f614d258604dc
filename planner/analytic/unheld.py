"""A network in which some pools let go of their server before the calls. An endless pool may: it changes nothing."""

from collections.abc import Container
from dataclasses import replace

from planner.network.network import Network
from planner.network.routes import Parallel, Repeat, Routing, Series, Split, Step, Visit


def without_holding(network: Network, pools: Container[int]) -> Network:
    """At these stations the calls come after the visit. Visits and parallel steps keep their indexes."""
    visits, parallels = list(network.visits), list(network.parallels)

    def rebuilt(step: Step, holder: int | None) -> Step:
        match step:
            case Visit():
                held = step.station not in pools
                calls = None if step.calls is None else rebuilt(step.calls, step.index if held else holder)
                visit = visits[step.index] = replace(step, calls=calls if held else None, holder=holder)
                return visit if held or calls is None else Series((visit, calls))
            case Series():
                return Series(tuple(rebuilt(inner, holder) for inner in step.steps))
            case Split():
                return replace(step, branches=tuple(rebuilt(branch, holder) for branch in step.branches))
            case Parallel():
                parallels[step.index] = replace(step, branches=tuple(rebuilt(b, holder) for b in step.branches))
                return parallels[step.index]
            case Repeat():
                return Repeat(rebuilt(step.step, holder), step.times)
            case Routing():
                return step

    flows = tuple(replace(flow, route=rebuilt(flow.route, None)) for flow in network.flows)
    return replace(network, flows=flows, visits=tuple(visits), parallels=tuple(parallels))
