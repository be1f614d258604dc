"""The linear equations of a routing table: x = source + moves · x."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indexes = NDArray[np.int64]

DENSE_SIZE = 300  # up to here a dense solve is quicker than importing scipy


def solve_chain(source: Reals, origins: Indexes, ends: Indexes, weights: Reals) -> Reals:
    """The x with x[j] = source[j] + Σ weight · x[origin] over the moves that end at j.

    Nothing is negative, and the weights leak, so that there is one solution.
    """
    size = len(source)
    if size <= DENSE_SIZE:
        matrix = np.eye(size)
        np.subtract.at(matrix, (ends, origins), weights)
        return np.asarray(np.maximum(np.linalg.solve(matrix, source), 0.0))

    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import splu

    moves = csr_array((weights, (ends, origins)), shape=(size, size))
    system = eye_array(size, format="csr") - moves
    # Well-mixed networks fill a sparse LU in, but suit iteration. Long lines are the other way round.
    solution = _iterate(system, moves, source)
    return solution if solution is not None else np.maximum(splu(system.tocsc()).solve(source), 0.0)


def _iterate(system: Any, moves: Any, source: Reals) -> Reals | None:
    """BiCGSTAB with refinement. None unless every equation, however small its terms, holds to rounding."""
    from scipy.sparse.linalg import bicgstab

    solution, residual = np.zeros_like(source), source
    for _ in range(4):
        scale = float(np.abs(residual).max())
        if scale == 0:
            return solution
        # A ramp in the first guess avoids the breakdown that a source with one entry would cause.
        guess = np.linspace(0.5, 1.0, len(source))
        with np.errstate(all="ignore"):
            correction, _ = bicgstab(system, residual / scale, x0=guess, rtol=1e-9, atol=0.0, maxiter=300)
        if not np.isfinite(correction).all():
            return None
        solution = np.maximum(solution + scale * correction, 0.0)
        for _ in range(20):  # plain sweeps give rarely visited stations their own digits
            solution = source + moves @ solution
        residual = source - system @ solution
        if np.all(np.abs(residual) <= 1e-14 * solution):
            return np.asarray(solution)
    return None
