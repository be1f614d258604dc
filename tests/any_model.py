"""Seeded random models that use every key of the format, in any combination."""

import random

from planner import Model, ModelError

SPREADS = [
    {"cv": 0},
    {"cv": 0.5},
    {"scv": 3},
    {"distribution": "deterministic"},
    {"distribution": "erlang", "phases": 3},
    {"distribution": "lognormal", "cv": 1.2},
    {"distribution": "weibull", "cv": 0.7},
    {"distribution": "hyperexponential", "scv": 4},
]
DISCIPLINES = ["lcfs", "random", "priority", "preemptive_priority", "processor_sharing"]


class _Drawing:
    """Each model has its own taste for the unusual, so that many are plain enough for a theorem to cover."""

    def __init__(self, seed, samples):
        self.draw, self.samples = random.Random(seed), samples
        self.taste = {key: self.draw.choice([0, 0, 0.3, 0.6]) for key in ("spread", "loss", "order", "calls", "closed")}
        self.taste["parallel"] = self.draw.choice([0, 0, 1])
        self.stations = {f"s{i}": self.station() for i in range(self.draw.randint(1, 5))}

    def fancies(self, key):
        return self.draw.random() < self.taste[key]

    def time(self, mean):
        if not self.fancies("spread"):
            return f"{mean:.4g} s"
        others = [
            {"distribution": "uniform", "min": f"{mean / 2:.4g} s", "max": f"{1.5 * mean:.4g} s"},
            {"p50": f"{0.8 * mean:.4g} s", "p99": f"{4 * mean:.4g} s"},
            {"size": f"{1000 * mean:.4g} kB", "bandwidth": "1 MB/s"},
            *([{"samples": self.samples, "unit": "s"}] if self.samples else []),
        ]
        return self.draw.choice([*({"mean": f"{mean:.4g} s", **spread} for spread in SPREADS), *others])

    def station(self):
        draw = self.draw
        servers = draw.choice([1, 1, 1, 2, 3, 8, "infinite"])
        mean = draw.choice([0.05, 0.1, 0.2, 0.3, 0.6]) * (4 if servers == "infinite" else servers)
        station = {"servers": servers, "service": self.time(mean), "replicas": draw.choice([1, 1, 1, 2, 3])}
        if self.fancies("order"):
            station["discipline"] = draw.choice(DISCIPLINES)
        if servers == 1 and self.fancies("order"):
            station["speed"] = draw.choice([[1, 1.5, 2], [1, 0.8], [2]])
        if servers != "infinite" and self.fancies("loss"):
            station["capacity"] = servers + draw.choice([0, 1, 4, 30])
        if self.fancies("loss") and draw.random() < 0.6 and station.get("discipline") != "processor_sharing":
            station["patience"] = self.time(mean * draw.choice([0.5, 3]))
        if self.fancies("loss") and draw.random() < 0.5:
            station["join_probability"] = draw.choice([[1, 0.5], [1, 1, 0.6, 0], [0.9]])
        return station

    def step(self, depth, free):
        """`free` are the stations that a job may still take while it holds its pools."""
        draw, name = self.draw, self.draw.choice(free)
        kind = draw.choice(["visit"] * 4 + ["path", "split", "parallel"]) if depth < 3 else "visit"
        step = {"station": name}
        if kind == "path":
            step = {"path": self.path(depth + 1, free)}
        elif kind == "split":
            other = draw.choice([{}, {"path": self.path(depth + 1, free)}])
            step = {
                "split": [{"probability": 0.4, "path": self.path(depth + 1, free)}, {"probability": "rest", **other}]
            }
        elif kind == "parallel" and self.fancies("parallel"):
            step = {"parallel": [self.step(depth + 1, free) for _ in range(draw.randint(2, 3))]}
        elif draw.random() < 0.1:
            step["service"] = self.time(draw.choice([0.05, 0.3]))
        if "station" in step and self.fancies("calls") and self.can_hold(name):
            # Pools are mostly taken in one order; now and then they can deadlock.
            later = free[free.index(name) + 1 :] if draw.random() < 0.97 else list(self.stations)
            step |= {"calls": self.path(depth + 1, later)} if later else {}
        return step | draw.choice([{}] * 6 + [{"probability": 0.5}, {"times": 2}, {"probability": 0.3, "times": 3}])

    def can_hold(self, name):
        station = self.stations[name]
        return "speed" not in station and station.get("discipline") not in DISCIPLINES[-2:]

    def path(self, depth, free):
        return [self.step(depth, free) for _ in range(self.draw.randint(1, 2 if depth else 3))]

    def flow(self):
        draw, names = self.draw, list(self.stations)
        if self.fancies("closed"):
            flow = {"population": draw.choice([1, 2, 3, 6, 25])}
            flow |= {"think": self.time(draw.choice([1, 5, 20]))} if draw.random() < 0.8 else {}
        else:
            flow = {"arrivals": self.time(draw.choice([1, 2, 5])) if draw.random() < 0.97 else "0/s"}
        if draw.random() < 0.25:
            rows = {name: {draw.choice(names): draw.choice([0.2, 0.5]), "exit": "rest"} for name in names}
            flow |= {"start": draw.choice(names), "routing": rows}
        else:
            flow["path"] = self.path(0, names)
        return flow | {"priority": draw.choice([1, 1, 2, 3])}


def any_mapping(seed, samples=None):
    """`samples` names a file of times in seconds, for some of the distributions to use."""
    drawing = _Drawing(seed, samples)
    flows = {f"f{i}": drawing.flow() for i in range(drawing.draw.choice([1, 1, 2, 3]))}
    return {"stations": drawing.stations, "flows": flows}


def any_model(seed):
    """None where the draw is one that the format refuses."""
    try:
        return Model.model_validate(any_mapping(seed))
    except ModelError:
        return None
