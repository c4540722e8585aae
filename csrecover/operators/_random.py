"""Dense random sensing matrices."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._checks import integer


def gaussian(m: int, n: int, *, orthonormal: bool = False, seed: int | None = None) -> LinearOperator:
    """An m × n matrix of independent N(0, 1/m) entries, held in the attribute ``A``.

    With `orthonormal` its rows are orthonormalised, which needs m ≤ n.
    """
    m, n = integer("m", m), integer("n", n)
    if orthonormal and m > n:
        raise ValueError(f"orthonormal rows need m ≤ n, but m = {m} and n = {n}")
    matrix = np.random.default_rng(seed).standard_normal((m, n)) / np.sqrt(m)
    return aslinearoperator(np.linalg.qr(matrix.T)[0].T if orthonormal else matrix)


def bernoulli(m: int, n: int, *, seed: int | None = None) -> LinearOperator:
    """An m × n matrix of independent entries ±1/√m, held in the attribute ``A``."""
    m, n = integer("m", m), integer("n", n)
    return aslinearoperator(np.random.default_rng(seed).choice([-1.0, 1.0], (m, n)) / np.sqrt(m))
