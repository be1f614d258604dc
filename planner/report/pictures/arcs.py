"""One flow's route as the arcs that a reader needs to see."""

from collections import defaultdict
from typing import NamedTuple

import networkx as nx

from planner.network.demand import Demand, Junction, Place, moves
from planner.network.routes import Repeat, Step, Visit, children

Holders = tuple[int, ...]  # the pools that a job holds, as stations, the outermost first


class Arc(NamedTuple):
    origin: Place
    end: Place
    per_job: float
    chance: float  # that a job which leaves the origin goes this way; 1 into each parallel branch
    times: int | None  # of the repeat whose way back this is


def route_arcs(route: Step, *, written: Demand, actual: Demand) -> list[Arc]:
    """Chances are as `written`, with no job lost.

    A pool's calls hang off it, and the route goes on from the pool. Skipping a parallel branch takes no arc.
    """
    planned = moves(route, written)
    leaving: dict[Place, float] = defaultdict(float)
    for move in planned:
        leaving[move.origin] += move.per_job
    graph = nx.MultiDiGraph()
    for (origin, end, count), move in zip(planned, moves(route, actual), strict=True):
        is_choice = kind_of(origin) not in ("fork", "again") and leaving[origin] > 0
        chance = count / leaving[origin] if is_choice else 1.0
        graph.add_edge(origin, end, per_job=move.per_job, chance=chance, times=_times(origin, end))
    for place in list(graph):
        if kind_of(place) in ("split", "merge", "loop", "again"):
            _bypass(graph, place)
    return [
        Arc(origin.step if kind_of(origin) == "return" else origin, end, **arc)
        for origin, end, arc in graph.edges(data=True)
        if kind_of(end) != "return" and not (kind_of(origin) == "fork" and end == Junction("join", origin.step))
    ]


def kind_of(place: Place) -> str:
    return "station" if isinstance(place, Visit) else place.kind


def step_of(place: Place) -> Step:
    return place.step if isinstance(place, Junction) else place


def _times(origin: Place, end: Place) -> int | None:
    step = step_of(origin)
    is_way_back = kind_of(origin) == "again" and end == Junction("loop", step)
    return step.times if is_way_back and isinstance(step, Repeat) else None


def _bypass(graph: nx.MultiDiGraph, junction: Place) -> None:
    """Leave out a junction with one way in or one way out: the arcs say the same without it."""
    if graph.has_edge(junction, junction) or min(graph.in_degree(junction), graph.out_degree(junction)) > 1:
        return
    ways_in, ways_out = list(graph.in_edges(junction, data=True)), list(graph.out_edges(junction, data=True))
    graph.remove_node(junction)
    for origin, _, first in ways_in:
        for _, end, second in ways_out:
            graph.add_edge(
                origin,
                end,
                per_job=second["per_job"] if len(ways_in) == 1 else first["per_job"],
                chance=first["chance"] * second["chance"],
                times=first["times"] or second["times"],
            )


def holders_of(route: Step) -> dict[Step, Holders]:
    holders: dict[Step, Holders] = {route: ()}
    pending = [route]
    while pending:
        step = pending.pop()
        inside = (*holders[step], step.station) if isinstance(step, Visit) else holders[step]
        holders.update(dict.fromkeys(children(step), inside))
        pending.extend(children(step))
    return holders
