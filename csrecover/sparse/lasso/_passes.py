"""The passes over the vectors that one iteration of DPPM makes."""

from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Array
from . import _loops
from ._data_term import Fit

if TYPE_CHECKING:
    from ._lasso import Lasso


class Passes:
    """The arithmetic of one run, which keeps the scaled residual f from one point to the next. It decides nothing.

    These serve any data term and penalty. A lasso whose vectors are too long for the cache may merge them.
    """

    def __init__(self, lasso: "Lasso") -> None:
        self.lasso = lasso

    def start(self, fit: Fit) -> float:
        """‖f‖², at a point that has no iteration before it."""
        self._f = np.zeros(fit.x.size, dtype=fit.x.dtype)
        return self.residual(fit, fit.x)[0]

    def residual(self, fit: Fit, d: Array) -> tuple[float, float, float]:
        """‖f‖², ⟨f, f − f₋⟩ and ⟨f, d⟩, at the point that d has led to."""
        lasso = self.lasso
        self._p, sums = lasso.penalty.residual(fit.x, lasso.smooth(fit).g, lasso.lam, lasso.gamma, self._f, d)
        return sums

    def steepest(self, fit: Fit) -> Array:
        """The direction −f."""
        return -self._f

    def conjugate(self, fit: Fit, d: Array, beta: float) -> tuple[Array, float]:
        """The direction −f + β d, which takes no entry past zero, and its inner product with f. It overwrites d."""
        return self.lasso.penalty.conjugate(fit.x, self._p, self._f, d, beta, self.lasso.gamma)

    def curvature(self, d: Array) -> float:
        """That of the smooth part along the direction just made."""
        curvature, self._product = self.lasso.term.line(d)
        return curvature + self.lasso.added_curvature(d)

    def search(self, fit: Fit, d: Array, curvature: float) -> tuple[float, float]:
        """The α ≥ 0 that minimises the objective along d, and what it would be if no entry reached zero."""
        lasso = self.lasso
        return lasso.penalty.search(fit.x, lasso.smooth(fit).g, d, lasso.lam, curvature, lasso.gamma)

    def advance(self, fit: Fit, d: Array, alpha: float) -> Fit:
        """The fit at x + α d. A subclass may move the arrays of `fit`, whose objective is greater, in place."""
        return self.lasso.term.move(fit, _loops.advance(fit.x, d, alpha), alpha, d, self._product)
