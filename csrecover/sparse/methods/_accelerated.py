"""The default method: DPPM on the orthant system, using the fact that g is affine in x."""

from collections.abc import Iterator

import numpy as np

from ..._checks import Array
from ...monotone import Point, dppm
from ...monotone._direction import prp_beta
from ..lasso import _loops
from ..lasso._data_term import Fit
from ..lasso._lasso import Lasso
from ._orthant import OrthantPoint, OrthantSystem

_DESCENT = 0.01  # restart unless ⟨f, d⟩ ≤ −this·‖f‖²
_STALL = 1e-3  # a step shorter than this share of γ is left to the projection
_GROWTH = 1e3  # the most that γ grows in one step, for directions that A nearly annihilates


class AcceleratedSystem(OrthantSystem):
    """Keeps z as (x₊, x₋), so that iterates and directions are signed vectors of length n.

    The diagonal scaling takes a structured form through γ in f = (F_u − F_v)/γ: a unit step on the entries headed
    for their bound, and a spectral step on the free ones. One product A d gives the objective along the whole
    line, so the line search is exact, and its point is kept. Where that step stalls, the iteration takes the
    paper's line search and hyperplane projection at the safe γ.
    """

    _f: Array | None = None  # at the last point; None after a restart
    _ff = 0.0

    def direction(self, point: Fit | OrthantPoint, before: object, d: Array) -> Array:
        fit, lasso, ff_before = _fit(point), self.lasso, self._ff
        x, g, gamma = fit.x, lasso.smooth(fit).g, lasso.gamma
        if self._f is None:
            self._f = np.zeros(x.size, dtype=x.dtype)
            self._ff = lasso.penalty.residual(x, g, lasso.lam, gamma, self._f, x)[1][0]
            return -self._f
        p, (self._ff, fy, fd) = lasso.penalty.residual(x, g, lasso.lam, gamma, self._f, d)
        beta = prp_beta(fy, fd, self._ff, ff_before, self.settings.t)
        d, slope = lasso.penalty.conjugate(x, p, self._f, d, beta, gamma)
        return d if slope <= -_DESCENT * self._ff else -self._f

    def trial(self, point: Fit | OrthantPoint, d: Array) -> Fit | None:
        fit, lasso = _fit(point), self.lasso
        curvature, product = lasso.term.line(d)
        curvature += lasso.added_curvature(d)
        curvature = max(curvature, 1e-15 * lasso.term.column_energy * self._ff, 1e-300)  # Less is rounding.
        alpha, smooth = lasso.penalty.search(fit.x, lasso.smooth(fit).g, d, lasso.lam, curvature, lasso.gamma)
        if not alpha > _STALL * min(lasso.gamma, smooth):
            return None
        # The step that the smooth piece asks for: α itself is often cut short by an entry that reaches zero.
        lasso.gamma = min(max(smooth, _STALL * lasso.gamma), _GROWTH * lasso.gamma)
        return lasso.term.move(fit, _loops.advance(fit.x, d, alpha), alpha, d, product)

    def unfold(self, point: Fit | OrthantPoint, d: Array) -> tuple[Point, Array]:
        self._f, self.lasso.gamma = None, 1 / self.lasso.lipschitz
        lifted = self.lift(_fit(point))
        return lifted, -lifted.F


def accelerated(lasso: Lasso, fit: Fit) -> Iterator[Fit]:
    return map(_fit, dppm(AcceleratedSystem(lasso), fit))


def _fit(point: Fit | OrthantPoint) -> Fit:
    return point if isinstance(point, Fit) else point.fit
