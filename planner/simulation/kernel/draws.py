"""Random numbers: the xoshiro256++ generator, and a draw from each family of times."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from planner.simulation.kernel.layout import (
    CONSTANT,
    EXPONENTIAL,
    GAMMA,
    HYPEREXPONENTIAL,
    LOGNORMAL,
    UNIFORM,
    WEIBULL,
    Law,
    Sim,
)
from planner.simulation.kernel.native import compiled, compiled_apart, shift_right, wrapping_add

LAYERS = 256


def _ziggurat(density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float) -> Any:
    """Marsaglia and Tsang's ziggurat: the widths of stacked layers of equal area that cover a falling density.

    A point of a layer that is within the width of the next lies under the curve, and nearly all do.
    The lowest layer takes in the `tail` beyond `edge`, which is set so that the highest ends at the peak.
    """
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


EXPONENTIAL_EDGE, NORMAL_EDGE = 7.69711747013104972, 3.6541528853610088
EXPONENTIAL_WIDTHS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), EXPONENTIAL_EDGE, math.exp(-EXPONENTIAL_EDGE)
)
NORMAL_WIDTHS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(NORMAL_EDGE / math.sqrt(2)),
)


@compiled
def random_bits(sim: Sim) -> int:
    first, second, third, fourth = sim.random0, sim.random1, sim.random2 ^ sim.random0, sim.random3 ^ sim.random1
    both = wrapping_add(first, sim.random3)
    sim.random0, sim.random1, sim.random2 = first ^ fourth, second ^ third, third ^ (second << 17)
    sim.random3 = (fourth << 45) | shift_right(fourth, 19)
    return wrapping_add((both << 23) | shift_right(both, 41), first)


@compiled
def _share(bits: int) -> float:
    """Strictly between 0 and 1, from the top 52 bits."""
    return (shift_right(bits, 12) + 0.5) * 2.0**-52


@compiled
def uniform(sim: Sim) -> float:
    return _share(random_bits(sim))


@compiled_apart
def _exponential_at_edge(sim: Sim, layer: int, value: float) -> float:
    if layer == 0:  # the tail, which is the whole again
        return EXPONENTIAL_EDGE - math.log(uniform(sim))
    low, high = math.exp(-EXPONENTIAL_WIDTHS[layer]), math.exp(-EXPONENTIAL_WIDTHS[layer + 1])
    return value if low + uniform(sim) * (high - low) < math.exp(-value) else -math.log(uniform(sim))


@compiled
def exponential(sim: Sim) -> float:
    bits = random_bits(sim)
    layer = bits & (LAYERS - 1)
    value: float = _share(bits) * EXPONENTIAL_WIDTHS[layer]
    return value if value < EXPONENTIAL_WIDTHS[layer + 1] else _exponential_at_edge(sim, layer, value)


@compiled
def _normal_tail(sim: Sim) -> float:
    while True:
        beyond = -math.log(uniform(sim)) / NORMAL_EDGE
        if -2 * math.log(uniform(sim)) > beyond * beyond:
            return NORMAL_EDGE + beyond


@compiled
def _normal(sim: Sim) -> float:
    while True:
        bits = random_bits(sim)
        layer, sign = bits & (LAYERS - 1), (bits & LAYERS) * (2 / LAYERS) - 1
        wide, narrow = NORMAL_WIDTHS[layer], NORMAL_WIDTHS[layer + 1]
        value: float = _share(bits) * wide
        if value < narrow:
            return sign * value
        if layer == 0:
            return sign * _normal_tail(sim)
        low, high = math.exp(-wide * wide / 2), math.exp(-narrow * narrow / 2)
        if low + uniform(sim) * (high - low) < math.exp(-value * value / 2):
            return sign * value


@compiled
def _gamma(sim: Sim, law: Law) -> float:
    """Marsaglia and Tsang's method. A shape below 1 is drawn as one greater by 1, and then shrunk."""
    centre = law.shape + (2 / 3 if law.shape < 1 else -1 / 3)
    while True:
        score = _normal(sim)
        root = 1 + law.extra * score
        cube, square, chance = root * root * root, score * score, uniform(sim)
        if root > 0 and (
            chance < 1 - 0.0331 * square * square
            or math.log(chance) < square / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube * (math.exp(-exponential(sim) / law.shape) if law.shape < 1 else 1.0)


@compiled_apart
def _shaped(sim: Sim, law: Law) -> float:
    if law.kind == GAMMA:
        return _gamma(sim, law)
    if law.kind == LOGNORMAL:
        return math.exp(law.shape * _normal(sim))
    if law.kind == WEIBULL:
        return math.pow(exponential(sim), 1 / law.shape)
    chance = uniform(sim)
    if law.kind == HYPEREXPONENTIAL:
        return exponential(sim) / (law.shape if chance < law.shape else 1 - law.shape)
    if law.kind == UNIFORM:
        return 1 + law.shape * (2 * chance - 1)
    return sim.values[int(law.extra) + int(chance * law.shape)].value


@compiled
def draw(sim: Sim, law: Law) -> float:
    if law.kind == EXPONENTIAL:
        return law.scale * exponential(sim)
    return law.scale if law.kind == CONSTANT else law.scale * _shaped(sim, law)
