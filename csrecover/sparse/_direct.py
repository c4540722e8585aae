"""The direct solve on a settled support, where the objective is a plain quadratic."""

import math

import numpy as np

from .._checks import Array
from .._jit import kernel
from ._data_term import Fit, Gram
from ._lasso import Lasso

_RIDGE = 1e-12  # A support of dependent columns then gives a step along their null space, to the next zero.


def solve_on_support(lasso: Lasso, gram: Gram, fit: Fit, lam: float) -> Fit:
    """Minimise over the x with the signs of `fit.x`. Entries that reach zero on the way stay there."""
    support = np.flatnonzero(fit.x)
    H = gram.H.take(support, axis=0).take(support, axis=1)
    H.flat[:: support.size + 1] += _RIDGE
    try:
        R = np.linalg.cholesky(H, upper=True)
    except np.linalg.LinAlgError:
        return fit
    gram.work += support.size**3 / 6
    threshold = lam * lasso.w[support]
    x = np.zeros_like(fit.x)
    slope = fit.g[support] + threshold * np.sign(fit.x[support])
    x[support] = descend(np.ascontiguousarray(R), fit.x[support], slope, (threshold > 0) | lasso.nonneg)
    return gram.at(x)


@kernel
def descend(R: Array, x: Array, slope: Array, bounded: Array) -> Array:
    """Newton steps for the Hessian RᵀR, each cut at the first `bounded` entry to reach zero, which then leaves.

    All arguments are overwritten.
    """
    k = x.size
    place, d = np.arange(k), np.empty(k)
    while k:
        _newton(R, slope, d, k)
        step, leaving = 1.0, -1
        for i in range(k):
            if bounded[place[i]] and x[place[i]] * (x[place[i]] + step * d[i]) < 0:
                step, leaving = -x[place[i]] / d[i], i
        for i in range(k):
            x[place[i]] += step * d[i]
            slope[i] *= 1 - step
        if leaving < 0:
            break
        x[place[leaving]] = 0.0
        _drop_column(R, leaving, k)
        k -= 1
        for i in range(leaving, k):
            place[i], slope[i] = place[i + 1], slope[i + 1]
    return x


@kernel
def _newton(R: Array, slope: Array, d: Array, k: int) -> None:
    """d = −(RᵀR)⁻¹ slope on the leading k entries."""
    for i in range(k):
        d[i] = -slope[i]
    for i in range(k):
        d[i] /= R[i, i]
        row, rest, value = R[i, i + 1 : k], d[i + 1 : k], d[i]
        for j in range(row.size):
            rest[j] -= value * row[j]
    for i in range(k - 1, -1, -1):
        row, rest, value = R[i, i + 1 : k], d[i + 1 : k], d[i]
        for j in range(row.size):
            value -= row[j] * rest[j]
        d[i] = value / R[i, i]


@kernel
def _drop_column(R: Array, column: int, k: int) -> None:
    """Remove a column from the leading k × k triangle, and rotate what is left back into a triangle."""
    for i in range(k):
        row = R[i, max(column, i - 1) : k]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    for i in range(column, k - 1):
        upper, lower = R[i, i : k - 1], R[i + 1, i : k - 1]
        size = math.hypot(upper[0], lower[0])
        c, s = upper[0] / size, lower[0] / size
        for j in range(upper.size):
            upper[j], lower[j] = c * upper[j] + s * lower[j], c * lower[j] - s * upper[j]
