"""The lasso with ½ ridge ‖x‖² added.

That is the lasso for A with the rows √ridge · I under it. They are never formed, and a `Fit` knows nothing of them.
"""

from dataclasses import dataclass, field

from ..._checks import Array
from . import _loops
from ._data_term import DataTerm, Fit, dot
from ._lasso import Certificate, Lasso


@dataclass(slots=True, kw_only=True)
class Elastic(Lasso):
    rho: Array  # the ridge of each entry; the same throughout a group
    sharp: bool = True  # whether the gap may use the ridge. That one is quadratic in the error of x, not linear
    _last: tuple[Fit, Fit] | None = field(default=None, init=False)  # An iteration asks for `smooth` three times.

    @property
    def ridge(self) -> Array:
        return self.rho

    @property
    def lipschitz(self) -> float:
        return self.term.lipschitz + float(self.rho.max())

    def smooth(self, fit: Fit) -> Fit:
        if self._last is None or self._last[0] is not fit:
            self._last = fit, _with_ridge(fit, self.rho)
        return self._last[1]

    def added_curvature(self, d: Array) -> float:
        return dot(d, self.rho * d)

    def restricted(self, term: DataTerm, entries: Array, scales: Array, lam: float) -> Lasso:
        penalty = self.penalty.restricted(entries, scales)
        return Elastic(term, penalty, 1.0, lam, rho=self.rho[entries] / scales**2, sharp=self.sharp)

    def certify(self, fit: Fit, lam: float) -> Certificate:
        """The lasso's gap, or that of the unscaled residual if it is less: a ridge makes every dual point feasible."""
        objective, gap, penalty, ratio, gx = Lasso.certify(self, self.smooth(fit), lam)
        if self.sharp and gap:
            unscaled = 1 + (self.penalty.excess(fit.x, fit.g, self.rho, lam) - 0.5 * fit.rr) / objective
            gap = min(gap, max(unscaled, 1e-15))
        return Certificate(objective, gap, penalty, ratio, gx)


@dataclass(slots=True, kw_only=True)
class Tied(Elastic):
    """½‖Ax − b‖² + lam (penalty + ½ `share` ‖x‖²), whose solutions are those under a bound on the residual."""

    share: Array
    sharp: bool = False

    def aim(self, lam: float) -> None:
        self.rho, self._last = lam * self.share, None

    def restricted(self, term: DataTerm, entries: Array, scales: Array, lam: float) -> Lasso:
        """At a stage of continuation, `lam`, the ridge is already that of the weight asked for."""
        penalty, rho = self.penalty.restricted(entries, scales), self.rho[entries] / scales**2
        return Tied(term, penalty, 1.0, lam, rho=rho, share=rho / lam)

    def certify(self, fit: Fit, lam: float) -> Certificate:
        """`penalty` includes the ridge, and `ratio` and `gx` give the bounded problem's dual value as without one."""
        found = Lasso.certify(self, _with_ridge(fit, lam * self.share), lam)
        square, ratio = dot(fit.x, self.share * fit.x), max(found.ratio, lam)
        gx = found.gx - lam * square * (1 - 0.5 * lam / ratio) if lam else found.gx
        return Certificate(found.objective, found.gap, found.penalty + 0.5 * square, ratio, gx)


def _with_ridge(fit: Fit, ridge: Array) -> Fit:
    g, added = _loops.add_ridge(fit.x, fit.g, ridge)
    return Fit(fit.x, g, fit.rr + added, fit.r)
