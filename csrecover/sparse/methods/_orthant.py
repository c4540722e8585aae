"""The ℓ1 problem as a monotone system on the nonnegative orthant."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...monotone import PAPER, Point, Settings, System, dppm
from ..lasso._data_term import Fit
from ..lasso._lasso import Lasso

# With coupled coordinates yᵢ/sᵢ is mostly noise, so the secants stay near 1.
PLAIN = Settings(rho=0.5, reach=1.0, lower=0.5, upper=2.0, relaxation=1.8)


@dataclass(frozen=True, slots=True)
class OrthantPoint(Point):
    fit: Fit
    lam: float


class OrthantSystem(System):
    """F(z) = min(z, γ (lam w + g, lam w − g)) for z = (u, v) ≥ 0 and x = u − v, with γ = `scale` / ‖A‖².

    F is monotone for `scale` ≤ 1. Under x ≥ 0, z is u alone. Complex entries and groups have no such split:
    z is x, as its real and imaginary parts, and F(z) = x − shrink(x − γ g, γ lam w).
    """

    def __init__(self, lasso: Lasso, settings: Settings = PLAIN, scale: float = 1.0) -> None:
        self.lasso, self.settings, self._scale = lasso, settings, scale
        self._splits = lasso.penalty.splits
        self._halves = self._splits and not lasso.nonneg  # whether z has both u and v

    def residual(self, z: Array) -> Array:
        return self.evaluate(z).F

    def project(self, z: Array) -> Array:
        return np.maximum(z, 0) if self._splits or self.lasso.nonneg else z

    def evaluate(self, z: Array) -> OrthantPoint:
        n = self.lasso.term.size
        x = z[:n] - z[n:] if self._halves else z.view(self.lasso.term.dtype)
        return self._point(z, self.lasso.term.at(x))

    def direction(self, point: Any, before: Any, d: Array) -> Array:
        if point.lam != self.lasso.lam:  # Continuation has changed the system, so the method starts afresh.
            return -self._point(point.x, point.fit).F
        return super().direction(point, before if before and before.lam == point.lam else None, d)

    def lift(self, fit: Fit) -> OrthantPoint:
        """The point z = (x₊, x₋)."""
        if not self._halves:
            return self._point(fit.x.view(float), fit)
        return self._point(np.maximum(np.concatenate([fit.x, -fit.x]), 0), fit)

    def _point(self, z: Array, fit: Fit) -> OrthantPoint:
        gamma = self._scale / self.lasso.lipschitz
        if not self._splits:
            F = (fit.x - self.lasso.step(fit, self.lasso.lam, gamma)).view(float)
        else:
            threshold, g = self.lasso.lam * self.lasso.w, self.lasso.smooth(fit).g
            slope = np.concatenate([threshold + g, threshold - g]) if self._halves else threshold + g
            F = np.minimum(z, gamma * slope)
        return OrthantPoint(z, F, float(np.linalg.norm(F)), fit, self.lasso.lam)


def plain(lasso: Lasso, fit: Fit) -> Iterator[Fit]:
    """The paper's iteration, with constants that suit this system."""
    return _iterates(OrthantSystem(lasso, PLAIN, scale=2.0), fit)


def paper(lasso: Lasso, fit: Fit) -> Iterator[Fit]:
    """The iteration of the paper's tables. It rarely converges here."""
    return _iterates(OrthantSystem(lasso, PAPER), fit)


def _iterates(system: OrthantSystem, fit: Fit) -> Iterator[Fit]:
    return (point.fit for point in dppm(system, system.lift(fit)))
