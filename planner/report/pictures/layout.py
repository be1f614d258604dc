"""Where the diagram's parts go.

Graphviz is given sizes and no text. So no name can be read as DOT, no font is looked up or warned about, and the
layout does not depend on the fonts of the machine.
"""

import json
import math
from typing import Any

from planner.report.pictures.lettering import BOLD, shortened, text_width, wrapped

Data = dict[str, Any]

POINTS_PER_INCH = 72
NAME_SIZE, TEXT_SIZE = 13 * BOLD, 11
NAME_LINE, TEXT_LINE = 16, 14
PADDING, MARGIN = 10, 6
WIDEST_NAME = 150
JUNCTION_SIZES = {"fork": 24, "join": 24, "junction": 8}
PAGE_WIDTH, PHONE_WIDTH = 1080, 330
LARGEST_SCALE = 1.15
SMALLEST_ACROSS = 0.76  # a diagram that would shrink more than this runs down the page
SMALLEST_SCALE = 0.5  # below this the text cannot be read, so it scrolls; on a phone it fits, to be zoomed


def drawings(diagram: Data) -> list[Data]:
    """The diagram laid out for a page, and again for a phone if the other direction suits that better."""
    across, down = _drawing(diagram, "LR"), _drawing(diagram, "TB")
    wide = across if across["width"] <= max(PAGE_WIDTH / SMALLEST_ACROSS, down["width"]) else down
    narrow = min((wide, across, down), key=lambda drawing: max(drawing["width"], PHONE_WIDTH))
    if narrow is wide:
        return [{**wide, "screen": "any"}]
    return [{**wide, "screen": "wide"}, {**narrow, "screen": "narrow"}]


def _drawing(diagram: Data, direction: str) -> Data:
    nodes = [_sized(node) for node in diagram["nodes"]]
    frames = [{**frame, "label": _frame_label(frame)} for frame in diagram["frames"]]
    laid_out = json.loads(_graph(nodes, diagram["edges"], frames, direction).draw(format="json0", prog="dot"))
    left, bottom, right, top = map(float, laid_out["bb"].split(","))

    def points(text: str) -> list[tuple[float, float]]:
        numbers = [float(number) for number in text.replace(" ", ",").split(",")]
        pairs = zip(numbers[::2], numbers[1::2], strict=True)
        return [(round(x - left + MARGIN, 1), round(top - y + MARGIN, 1)) for x, y in pairs]

    placed = {part["id"]: part for part in (*laid_out["objects"], *laid_out.get("edges", ()))}
    for node in nodes:
        [(x, y)] = points(placed[node["id"]]["pos"])
        node.update(x=round(x - node["width"] / 2, 1), y=round(y - node["height"] / 2, 1))
    for frame in frames:
        (x, low), (far, y) = points(placed[frame["id"]]["bb"])
        frame.update(x=x, y=y, width=round(far - x, 1), height=round(low - y, 1))
    edges = []
    for edge in diagram["edges"]:
        tip, *curve = points(placed[edge["id"]]["pos"].removeprefix("e,"))
        [(x, y)] = points(placed[edge["id"]]["lp"])
        path = "M{:g} {:g}C".format(*curve[0]) + " ".join(f"{x:g} {y:g}" for x, y in curve[1:])
        edges.append({**edge, "path": path, "arrow": _arrow(curve[-1], tip), "x": x, "y": y})
    width, height = math.ceil(right - left) + 2 * MARGIN, math.ceil(top - bottom) + 2 * MARGIN
    size = {
        "width": width,
        "height": height,
        "least_width": round(width * SMALLEST_SCALE),
        "most_width": round(width * LARGEST_SCALE),
    }
    return {**size, "nodes": nodes, "edges": edges, "frames": frames}


def _graph(nodes: list[Data], edges: list[Data], frames: list[Data], direction: str) -> Any:
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, strict=False, rankdir=direction, nodesep=0.22, ranksep=0.22, mclimit=2)
    graph.node_attr.update(shape="box", fixedsize="true", label="")
    graph.edge_attr.update(arrowsize=0.7)
    groups = {None: graph}
    for frame in frames:  # outer ones come first
        label = _blank(text_width(frame["label"], TEXT_SIZE), TEXT_LINE)
        groups[frame["id"]] = groups[frame["frame"]].add_subgraph(
            name=f"cluster_{frame['id']}", id=frame["id"], label=label, labeljust="l", margin=PADDING
        )
    for node in nodes:
        size = {side: node[side] / POINTS_PER_INCH for side in ("width", "height")}
        shape = {"fork": "diamond", "join": "diamond", "junction": "circle"}.get(node["kind"], "box")
        groups[node["frame"]].add_node(node["id"], id=node["id"], shape=shape, **size)
    for edge in edges:
        labels = [edge["lines"], *(variant["lines"] for variant in edge["by_flow"])]
        width = max(text_width(line, TEXT_SIZE) for lines in labels for line in lines)
        label = _blank(width + 6, TEXT_LINE * max(map(len, labels)) + 2)
        graph.add_edge(edge["origin"], edge["end"], key=edge["id"], id=edge["id"], label=label, weight=edge["weight"])
    return graph


def _blank(width: float, height: float) -> str:
    """A label that only takes up room."""
    size = f'fixedsize="true" width="{math.ceil(width)}" height="{math.ceil(height)}"'
    return f'<<table border="0" cellpadding="0" cellspacing="0" {size}><tr><td></td></tr></table>>'


def _frame_label(frame: Data) -> str:
    return f"holding {shortened(frame['pool'], TEXT_SIZE, WIDEST_NAME)}"


def _sized(node: Data) -> Data:
    if node["kind"] in JUNCTION_SIZES:
        return {**node, "width": JUNCTION_SIZES[node["kind"]], "height": JUNCTION_SIZES[node["kind"]]}
    names = wrapped(node["name"], NAME_SIZE, WIDEST_NAME)
    widths = [text_width(name, NAME_SIZE) for name in names] + [text_width(line, TEXT_SIZE) for line in node["lines"]]
    widths += [text_width((node["flag"] or "").upper(), TEXT_SIZE)]
    rows = len(node["lines"]) + bool(node["flag"])
    height = NAME_LINE * len(names) + TEXT_LINE * rows + 14 + (0 if node["utilization"] is None else 9)
    return {**node, "names": names, "width": math.ceil(max(widths)) + 2 * PADDING, "height": height}


def _arrow(base: tuple[float, float], tip: tuple[float, float]) -> str:
    (x, y), length = base, math.dist(base, tip) or 1.0
    across_x, across_y = 3.6 * (tip[1] - y) / length, 3.6 * (x - tip[0]) / length
    return f"{tip[0]:g},{tip[1]:g} {x + across_x:.1f},{y + across_y:.1f} {x - across_x:.1f},{y - across_y:.1f}"
