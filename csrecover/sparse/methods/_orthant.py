"""The ℓ1 problem as a monotone system on the nonnegative orthant."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...monotone import PAPER, Point, Settings, System, dppm
from ...monotone._direction import diagonal_prp_direction
from ...monotone._methods import ORTHANT, Direction, DirectionError, ProjectionMethod
from ..lasso._data_term import Fit
from ..lasso._lasso import Lasso

# γ as a multiple of 1/‖A‖². The proof needs 1. Twice that is faster in practice, and success is judged by the gap.
_SCALE = 2.0


@dataclass(frozen=True, slots=True)
class OrthantPoint(Point):
    fit: Fit
    lam: float


class OrthantSystem(System):
    """F(z) = min(z, γ (lam w + g, lam w − g)) for z = (u, v) ≥ 0 and x = u − v, with γ = `scale` / ‖A‖².

    F is monotone for `scale` ≤ 1. Under x ≥ 0, z is u alone. Complex entries and groups have no such split:
    z is x, as its real and imaginary parts, and F(z) = x − shrink(x − γ g, γ lam w).
    """

    def __init__(
        self,
        lasso: Lasso,
        settings: Settings = ORTHANT,
        scale: float = 1.0,
        direction: Direction = diagonal_prp_direction,
    ) -> None:
        self.lasso, self.settings = lasso, settings
        self._scale, self._direction = scale, direction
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
            point, before = self._point(point.x, point.fit), None
        before = before if before and before.lam == point.lam else None
        try:
            return self._direction(point, before, d, self.settings)
        except DirectionError:
            # A user's direction may rely on ⟨s, y⟩ ≥ 0. Where our long γ has broken that, the fault is not its own.
            if before is None or np.vdot(point.x - before.x, point.F - before.F) >= 0:
                raise
            return self._direction(point, None, d, self.settings)

    def split(self, x: Array) -> Array:
        """z = (x₊, x₋)."""
        if self._halves:
            return np.maximum(np.concatenate([x, -x]), 0)
        return x.view(x.real.dtype)

    def lift(self, fit: Fit) -> OrthantPoint:
        return self._point(self.split(fit.x), fit)

    def residual_at(self, z: Array, fit: Fit, lam: float, gamma: float) -> Array:
        """F(z), given the fit at the x of that z."""
        if not self._splits:
            return (fit.x - self.lasso.step(fit, lam, gamma)).view(float)
        threshold, g = lam * self.lasso.w, self.lasso.smooth(fit).g
        slope = np.concatenate([threshold + g, threshold - g]) if self._halves else threshold + g
        return np.minimum(z, gamma * slope)

    def _point(self, z: Array, fit: Fit) -> OrthantPoint:
        F = self.residual_at(z, fit, self.lasso.lam, self._scale / self.lasso.lipschitz)
        return OrthantPoint(z, F, float(np.linalg.norm(F)), fit, self.lasso.lam)


def projected(method: ProjectionMethod, lasso: Lasso, fit: Fit) -> Iterator[Fit]:
    """A line search and a projection at every iteration. Only the paper's own settings keep to the safe γ."""
    settings = replace(method.on_orthant, unit=lasso.unit)
    system = OrthantSystem(lasso, settings, 1.0 if method.on_orthant is PAPER else _SCALE, method.direction)
    return (point.fit for point in dppm(system, system.lift(fit)))


def residual_norm(lasso: Lasso, fit: Fit, lam: float) -> float:
    """‖F‖ at z = (x₊, x₋) with γ = 1, as papers write the system. It needs no ‖A‖, so it costs no product."""
    system = OrthantSystem(lasso)
    return float(np.linalg.norm(system.residual_at(system.split(fit.x), fit, lam, 1.0)))
