"""The lasso with ½ ridge ‖x‖² added.

That is the lasso for A with the rows √ridge · I under it. They are never formed, and a `Fit` knows nothing of them.
"""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ._data_term import DataTerm, Fit, dot
from ._lasso import Certificate, Lasso


@dataclass(slots=True)
class Elastic(Lasso):
    rho: float | Array = 0.0  # the ridge; one for each entry where they are scaled
    sharp: bool = True  # whether the gap may use the ridge. That one is quadratic in the error of x, not linear

    @property
    def ridge(self) -> float | Array:
        return self.rho

    @property
    def lipschitz(self) -> float:
        return self.term.lipschitz + float(np.max(self.rho))

    def smooth(self, fit: Fit) -> Fit:
        return _with_ridge(fit, self.rho)

    def added_curvature(self, d: Array) -> float:
        return dot(d, self.rho * d)

    def restricted(self, term: DataTerm, entries: Array, scales: Array, lam: float) -> Lasso:
        return Elastic(term, self.penalty.restricted(entries, scales), 1.0, lam, self.rho / scales**2, self.sharp)

    def certify(self, fit: Fit, lam: float) -> Certificate:
        """The lasso's gap, or that of the unscaled residual if it is less: a ridge makes every dual point feasible."""
        found = Lasso.certify(self, self.smooth(fit), lam)
        if not (self.sharp and 0 < found.gap < 0.1):
            return found
        penalty = self.penalty
        excess = np.maximum(penalty.pull(fit.g / np.sqrt(self.rho)) - lam * self._thresholds(), 0)
        gap = found.objective - 0.5 * fit.rr + dot(fit.g, fit.x) + 0.5 * dot(excess, excess)
        return found._replace(gap=min(found.gap, max(gap / found.objective, 1e-15)))

    def _thresholds(self) -> Array:
        """w / √ridge for each part."""
        return self.penalty.gather(self.w / np.sqrt(self.rho))


@dataclass(slots=True)
class Tied(Elastic):
    """½‖Ax − b‖² + lam (penalty + ½ `share` ‖x‖²), whose solutions are those under a bound on the residual."""

    sharp: bool = False
    share: float = 0.0

    def aim(self, lam: float) -> None:
        self.rho = lam * self.share

    def certify(self, fit: Fit, lam: float) -> Certificate:
        """`penalty` includes the ridge, and `ratio` and `gx` give the bounded problem's dual value as without one."""
        found = Lasso.certify(self, _with_ridge(fit, lam * self.share), lam)
        square, ratio = self.share * dot(fit.x, fit.x), max(found.ratio, lam)
        gx = found.gx - lam * square * (1 - 0.5 * lam / ratio)
        return Certificate(found.objective, found.gap, found.penalty + 0.5 * square, ratio, gx)


def _with_ridge(fit: Fit, ridge: float | Array) -> Fit:
    added = ridge * fit.x
    return Fit(fit.x, fit.g + added, fit.rr + dot(fit.x, added), fit.r)
