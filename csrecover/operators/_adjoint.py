"""Checking that `rmatvec` is the adjoint of `matvec`."""

import math
from typing import Any

import numpy as np

from .._checks import Array, number
from ._linear_map import LinearMap, as_linear_map

TOLERANCE = 2e-5  # leaves room for operators that compute in single precision


def adjoint_test(A: Any, *, tol: float = TOLERANCE, seed: int | None = 0) -> float:
    """Check ⟨A x, y⟩ = ⟨x, Aᴴ y⟩ on random vectors.

    Parameters
    ----------
    A : array, sparse matrix or operator
        Anything that `csrecover.recover` takes.
    tol : float
        The largest relative mismatch that passes. A float64 operator should give about 1e-15.
    seed : int, optional
        For the random vectors.

    Returns
    -------
    float
        The largest mismatch of three trials, relative to the usual size of such a product.

    Raises
    ------
    ValueError
        If it is above `tol`.
    """
    tol = number("tol", tol)
    linear = as_linear_map("A", A)
    rng = np.random.default_rng(seed)
    m, n = linear.shape
    worst = 0.0
    for _ in range(3):
        y = rng.standard_normal(m) + 1j * rng.standard_normal(m) if linear.is_complex else rng.standard_normal(m)
        back = linear.adjoint(y)
        x = rng.standard_normal(n) + 1j * rng.standard_normal(n) if np.iscomplexobj(back) else rng.standard_normal(n)
        worst = max(worst, require_adjoint(linear, x, linear.forward(x), y, back, tol))
    return worst


def require_adjoint(A: LinearMap, x: Array, Ax: Array, y: Array, back: Array, tol: float = TOLERANCE) -> float:
    """The relative mismatch of ⟨A x, y⟩ and ⟨x, back⟩ for a random x, or an error if it is above `tol`."""
    left, right = complex(np.vdot(Ax, y)), complex(np.vdot(x, back))
    if A.real_linear or not np.iscomplexobj(back):
        left, right = left.real, right.real
    norm = np.linalg.norm
    usual = norm(Ax) * norm(y) / math.sqrt(y.size) + norm(x) * norm(back) / math.sqrt(x.size)
    mismatch = float(abs(left - right) / usual) if usual else 0.0
    if not mismatch <= tol:
        raise ValueError(
            f"{A.name} fails the adjoint test: ⟨A x, y⟩ = {left:.6g} but ⟨x, Aᴴ y⟩ = {right:.6g}. Its rmatvec must be "
            "the conjugate transpose of its matvec, not the inverse; check the scaling, conjugation and borders"
        )
    return mismatch
