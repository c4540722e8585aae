"""The problem ½‖Ax − b‖² + lam Σ wᵢ|xᵢ|, and how far a point is from solving it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from . import _loops
from ._data_term import DataTerm, Fit

EXACT_FIT = 1e-25  # an objective below this share of ‖b‖² is zero to rounding


class Certificate(NamedTuple):
    objective: float
    gap: float  # duality gap / objective
    penalty: float  # Σ w|x|
    ratio: float  # max |g|/w: the least lam at which −r is dual feasible
    gx: float  # ⟨g, x⟩ over the penalised entries, plus the allowance for the free ones


@dataclass(slots=True)
class Lasso:
    term: DataTerm
    w: Array
    nonneg: bool
    # The latest step length. Each method keeps it up to date, so that the next stage starts from it.
    gamma: float
    # The weight that the methods work at. Continuation moves it between their iterations.
    lam: float = 0.0

    def certify(self, fit: Fit, lam: float) -> Certificate:
        """Compare the objective with the dual value of the residual, scaled to be feasible. Costs no product."""
        penalty, ratio, gx, xx, free = _loops.optimality(fit.x, fit.g, self.w, lam, self.nonneg)
        objective = 0.5 * fit.rr + lam * penalty
        if free:
            # A dual point needs g = 0 on the free entries. What is left of it is charged over a generous radius.
            gx += math.sqrt(free) * (10 * math.sqrt(fit.rr / self.term.column_energy) + math.sqrt(xx))
        if objective <= EXACT_FIT * self.term.bb:
            return Certificate(objective, 0.0, penalty, ratio, gx)
        s = lam / ratio if ratio > lam else 1.0
        gap = (0.5 * (1 - s) ** 2 * fit.rr + lam * penalty + s * gx) / objective
        return Certificate(objective, min(max(gap, 0.0), 1.0) if math.isfinite(gap) else 1.0, penalty, ratio, gx)

    def pull(self, fit: Fit) -> Array:
        """|g|, or under x ≥ 0 the part of it that points into the set."""
        return np.maximum(-fit.g, 0) if self.nonneg else np.abs(fit.g)

    def typical_ratio(self, fit: Fit) -> float:
        """max |g|/w as it would be without a few tiny weights or huge columns: the scale for limits on lam."""
        pull = self.pull(fit)[self.w > 0] / self.w[self.w > 0]
        return float(min(pull.max(), 30 * np.median(pull[pull > 0]))) if pull.any() else 0.0

    def step(self, fit: Fit, lam: float, gamma: float) -> Array:
        """z − F(z) as a signed vector. Complex x has no orthant, and shrinks by modulus."""
        loop = _loops.orthant_step if self.term.dtype is float else _loops.shrink_step
        return loop(fit.x, fit.g, self.w, lam, gamma, self.nonneg)
