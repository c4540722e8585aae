"""The norm of a symmetric map that is known only by its products."""

from collections.abc import Callable

import numpy as np

from ._checks import Array

_MOST_STEPS = 40


def largest_eigenvalue(apply: Callable[[Array], Array], start: Array) -> float:
    """From slightly above, by Lanczos's method. `apply` is positive semidefinite, and `start` is random."""
    v = start / np.linalg.norm(start)
    before, beta, top = v, 0.0, 0.0
    tridiagonal = np.zeros((_MOST_STEPS + 1,) * 2)
    for k in range(_MOST_STEPS):
        product = apply(v) - beta * before
        tridiagonal[k, k] = along = float(np.vdot(v, product).real)
        product -= along * v
        beta = tridiagonal[k + 1, k] = float(np.linalg.norm(product))
        values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
        top, error = float(values[-1]), beta * abs(float(vectors[-1, -1]))
        if error <= (0.02 if k >= 4 else 1e-8) * top:
            break
        before, v = v, product / beta
    return 1.02 * top
