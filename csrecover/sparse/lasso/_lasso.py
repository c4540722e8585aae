"""The problem ½‖Ax − b‖² + lam · penalty(x), and how far a point is from solving it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..penalties._penalty import Penalty
from ._data_term import DataTerm, Fit, dot
from ._passes import Passes

EXACT_FIT = 1e-25  # an objective below this share of ‖b‖² is zero to rounding
_LOPSIDED = 1e-4  # a median of |g|/w below this share of the largest is looked into


class Certificate(NamedTuple):
    objective: float
    gap: float  # duality gap / objective
    penalty: float  # Σ w|x|, or its like for groups
    ratio: float  # max |g|/w: the least lam at which −r is dual feasible
    gx: float  # ⟨g, x⟩ over the penalised entries, plus the allowance for the free ones


@dataclass(slots=True)
class Lasso:
    """The methods read the smooth part of the objective through `smooth`, `ridge` and `lipschitz`."""

    term: DataTerm
    penalty: Penalty
    # The latest step length. Each method keeps it up to date, so that the next stage starts from it.
    gamma: float
    # The weight that the methods work at. Continuation moves it between their iterations.
    lam: float = 0.0
    unit: float = 1.0  # b was divided by this

    @property
    def w(self) -> Array:
        return self.penalty.w

    @property
    def nonneg(self) -> bool:
        return self.penalty.nonneg

    @property
    def ridge(self) -> Array | None:
        """What the smooth part adds to the diagonal of AᴴA."""
        return None

    @property
    def lipschitz(self) -> float:
        return self.term.lipschitz

    def smooth(self, fit: Fit) -> Fit:
        """`fit`, with the gradient and twice the value of the whole smooth part."""
        return fit

    def added_curvature(self, d: Array) -> float:
        """The smooth part's curvature along d, less ‖A d‖²."""
        return 0.0

    def aim(self, lam: float) -> None:
        """Take note of the weight that is asked for, which continuation has yet to reach."""

    def restricted(self, term: DataTerm, entries: Array, scales: Array, lam: float) -> "Lasso":
        """The problem in the unknowns x[entries] · scales, whose data term is `term`."""
        return Lasso(term, self.penalty.restricted(entries, scales), 1.0, lam)

    def passes(self) -> Passes:
        """The arithmetic for one run of DPPM."""
        return Passes(self)

    def optimality(self, fit: Fit, lam: float) -> tuple[float, float, float]:
        """The last three fields of the certificate."""
        penalty, ratio, gx, xx, free = self.penalty.optimality(fit.x, fit.g, lam)
        if free:
            # A dual point needs g = 0 on the free entries. What is left of it is charged over a generous radius.
            gx += math.sqrt(free) * (10 * math.sqrt(fit.rr / self.term.column_energy) + math.sqrt(xx))
        return penalty, ratio, gx

    def certify(self, fit: Fit, lam: float) -> Certificate:
        """Compare the objective with the dual value of the residual, scaled to be feasible. Costs no product."""
        penalty, ratio, gx = self.optimality(fit, lam)
        objective = 0.5 * fit.rr + lam * penalty
        if objective <= EXACT_FIT * self.term.bb:
            return Certificate(objective, 0.0, penalty, ratio, gx)
        s = lam / ratio if ratio > lam else 1.0
        gap = (0.5 * (1 - s) ** 2 * fit.rr + lam * penalty + s * gx) / objective
        return Certificate(objective, min(max(gap, 0.0), 1.0) if math.isfinite(gap) else 1.0, penalty, ratio, gx)

    def pull(self, fit: Fit) -> Array:
        """For each entry |g|, or its group's ‖g‖. Under x ≥ 0 only what points into the set counts."""
        return self.penalty.spread(self.penalty.pull(fit.g))

    def typical_ratio(self, fit: Fit) -> float:
        """max |g|/w as it would be without a few tiny weights or huge columns: the scale for limits on lam."""
        penalised = self.w > 0
        pull = self.pull(fit)[penalised] / self.w[penalised]
        if not pull.any():
            return 0.0
        median = np.median(pull[pull > 0])
        if median < _LOPSIDED * pull.max():
            # Either a few columns are huge, or r is orthogonal to the rest, as a sparse signal is to most of its
            # orthonormal basis. A random residual of the same norm tells which.
            v: Array = np.random.default_rng(0).standard_normal(self.term.size).astype(self.term.dtype)
            g = self.term.hessian(v)
            usual = self.penalty.spread(self.penalty.sizes(g))[penalised] / self.w[penalised]
            median = max(median, np.median(usual[pull > 0]) * math.sqrt(fit.rr / dot(v, g)))
        return float(min(pull.max(), 30 * median))

    def step(self, fit: Fit, lam: float, gamma: float) -> Array:
        """z − F(z) as a signed vector."""
        return self.penalty.step(fit.x, self.smooth(fit).g, lam, gamma)
