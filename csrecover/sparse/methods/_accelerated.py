"""The default method: DPPM on the orthant system, using the fact that g is affine in x."""

from collections.abc import Iterator

from ..._checks import Array
from ...monotone import Point, dppm
from ...monotone._direction import prp_beta
from ..lasso._data_term import Fit
from ..lasso._lasso import Lasso
from ._orthant import OrthantPoint, OrthantSystem

_DESCENT = 0.01  # restart unless ⟨f, d⟩ ≤ −this·‖f‖²
_STALL = 1e-3  # a step shorter than this share of γ is left to the projection
_GROWTH = 1e3  # the most that γ grows in one step, for directions that A nearly annihilates


class AcceleratedSystem(OrthantSystem):
    """Keeps z as (x₊, x₋), so that iterates and directions are signed vectors of length n.

    The diagonal scaling takes a structured form through γ in f = (x − p)/γ, where p is z − F(z) as a signed vector:
    a unit step on the entries headed for their bound, and a spectral step on the free ones. One product A d gives the
    objective along the whole line, so the line search is exact, and its point is kept. Where that step stalls, the
    iteration takes the paper's line search and hyperplane projection at the safe γ.
    """

    def __init__(self, lasso: Lasso) -> None:
        super().__init__(lasso)
        self._passes = lasso.passes()
        self._ff = 0.0  # ‖f‖² at the last point
        self._afresh = True

    def direction(self, point: Fit | OrthantPoint, before: object, d: Array) -> Array:
        fit, passes = _fit(point), self._passes
        if self._afresh:
            self._afresh = False
            self._ff = passes.start(fit)
            return passes.steepest(fit)
        ff, fy, fd = passes.residual(fit, d)
        beta = prp_beta(fy, fd, ff, self._ff, self.settings.t)
        self._ff = ff
        d, slope = passes.conjugate(fit, d, beta)
        return d if slope <= -_DESCENT * ff else passes.steepest(fit)

    def trial(self, point: Fit | OrthantPoint, d: Array) -> Fit | None:
        fit, lasso, passes = _fit(point), self.lasso, self._passes
        curvature = max(passes.curvature(d), 1e-15 * lasso.term.column_energy * self._ff, 1e-300)  # Less is rounding.
        alpha, smooth = passes.search(fit, d, curvature)
        if not alpha > _STALL * min(lasso.gamma, smooth):
            return None
        # The step that the smooth piece asks for: α itself is often cut short by an entry that reaches zero.
        lasso.gamma = min(max(smooth, _STALL * lasso.gamma), _GROWTH * lasso.gamma)
        return passes.advance(fit, d, alpha)

    def unfold(self, point: Fit | OrthantPoint, d: Array) -> tuple[Point, Array]:
        self._afresh = True
        self.lasso.gamma = 1 / self.lasso.lipschitz
        lifted = self.lift(_fit(point))
        return lifted, -lifted.F


def accelerated(lasso: Lasso, fit: Fit) -> Iterator[Fit]:
    return map(_fit, dppm(AcceleratedSystem(lasso), fit))


def _fit(point: Fit | OrthantPoint) -> Fit:
    return point if isinstance(point, Fit) else point.fit
