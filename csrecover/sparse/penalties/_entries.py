"""The ℓ1 norm, Σ wᵢ|xᵢ|: each entry is a part of its own."""

from typing import Self

import numpy as np

from ..._checks import Array
from ..lasso import _loops
from ..lasso._data_term import dot
from ._penalty import Penalty


class Entries(Penalty):
    """Complex x has no orthant, and shrinks by modulus."""

    def __init__(self, w: Array, nonneg: bool, is_real: bool) -> None:
        self.w = self.part_weights = w
        self.nonneg, self.splits = nonneg, is_real

    def sizes(self, x: Array) -> Array:
        return np.abs(x)

    def spread(self, values: Array) -> Array:
        return values

    def pool(self, values: Array, entries: Array) -> Array:
        return values

    def restricted(self, entries: Array, scales: Array) -> Self:
        return type(self)(self.w[entries] / scales, self.nonneg, self.splits)

    def optimality(self, x: Array, g: Array, lam: float) -> tuple[float, float, float, float, float]:
        return _loops.optimality(x, g, self.w, lam, self.nonneg)

    def excess(self, x: Array, g: Array, ridge: Array, lam: float) -> float:
        return _loops.excess(x, g, self.w, ridge, lam, self.nonneg)

    def shrink(self, x: Array, g: Array, lam: float, gamma: float) -> Array:
        return _loops.shrink_step(x, g, self.w, lam, gamma, self.nonneg)

    def step(self, x: Array, g: Array, lam: float, gamma: float) -> Array:
        return self.residual(x, g, lam, gamma, np.zeros(x.size), x)[0] if self.splits else self.shrink(x, g, lam, gamma)

    def residual(
        self, x: Array, g: Array, lam: float, gamma: float, f: Array, d: Array
    ) -> tuple[Array, tuple[float, float, float]]:
        if not self.splits:
            return super().residual(x, g, lam, gamma, f, d)
        p = np.empty(x.size)
        return p, _loops.orthant_residual(x, g, self.w, lam, gamma, self.nonneg, p, f, d)

    def conjugate(self, x: Array, p: Array, f: Array, d: Array, beta: float, gamma: float) -> tuple[Array, float]:
        return _loops.conjugate_direction(x, p, f, d, beta, gamma)

    def search(self, x: Array, g: Array, d: Array, lam: float, curvature: float, gamma: float) -> tuple[float, float]:
        if self.splits:
            return _loops.exact_step(x, g, d, self.w, lam, curvature, self.nonneg, np.empty(x.size), np.empty(x.size))
        return _complex_step(x, dot(g, d), d, self.w, lam, curvature, gamma)


def _complex_step(
    x: Array, gd: float, d: Array, w: Array, lam: float, curvature: float, kink: float
) -> tuple[float, float]:
    """`exact_step` for complex x, to 0.1%: Newton's method on the derivative, kept inside a bracket.

    Entries headed for zero all reach it at α = `kink`.
    """
    start = gd + lam * _loops.modulus_slope(x, d, w, 0.0)[0]
    if not start < 0:
        return 0.0, 0.0
    low, high = 0.0, -start / curvature
    alpha, smooth = min(0.9996 * kink, high), 0.0
    for _ in range(40):
        first, second = _loops.modulus_slope(x, d, w, alpha)
        slope = gd + curvature * alpha + lam * first
        smooth = smooth or alpha * start / min(start - slope, -curvature * alpha)
        if abs(slope) <= -1e-3 * start:
            return alpha, smooth
        low, high = (alpha, high) if slope < 0 else (low, alpha)
        if high - low <= 1e-3 * high:
            break
        alpha = 1.0004 * kink if low < kink < high else alpha - slope / (curvature + lam * second)
        if not low < alpha < high:
            alpha = (low + high) / 2
    return (kink if low <= kink <= high else low), smooth
