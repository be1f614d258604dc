"""Random numbers: the xoshiro256++ generator, and a draw from each family of times."""

import math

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


@compiled
def random_bits(sim: Sim) -> int:
    first, second, third, fourth = sim.random0, sim.random1, sim.random2 ^ sim.random0, sim.random3 ^ sim.random1
    both = wrapping_add(first, sim.random3)
    sim.random0, sim.random1, sim.random2 = first ^ fourth, second ^ third, third ^ (second << 17)
    sim.random3 = (fourth << 45) | shift_right(fourth, 19)
    return wrapping_add((both << 23) | shift_right(both, 41), first)


@compiled
def uniform(sim: Sim) -> float:
    """Strictly between 0 and 1."""
    return (shift_right(random_bits(sim), 12) + 0.5) * 2.0**-52


@compiled
def exponential(sim: Sim) -> float:
    return -math.log(uniform(sim))


@compiled
def _normal(sim: Sim) -> float:
    while True:
        x, y = 2 * uniform(sim) - 1, 2 * uniform(sim) - 1
        radius = x * x + y * y
        if radius < 1:
            return x * math.sqrt(-2 * math.log(radius) / radius)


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
