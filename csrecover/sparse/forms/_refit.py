"""Least squares on a support."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._checks import Array
from ..lasso._data_term import Fit, Products, dot
from ..lasso._unit_columns import unit_columns

MAX_PROBED = 600  # columns that are worth one product each, from an operator


class Refit(NamedTuple):
    fit: Fit
    support: Array
    variance: Array  # of each entry on the support, for noise of variance 1


class Refitter:
    """Solves min ‖Ax − b‖ over the x that vanish off a support.

    A `rough` fit by iteration stops once its error is small against the noise.
    """

    def __init__(self, term: Products, nonneg: bool, rough: bool = False) -> None:
        self._term, self._nonneg = term, nonneg
        self._accuracy, self._max_steps = (1e-4, 60) if rough else (1e-12, 1000)

    def refit(self, support: Array, start: Fit) -> Refit:
        """Columns that depend on others leave the support, as do entries that x ≥ 0 holds at zero."""
        term = self._term
        x = np.zeros_like(start.x)
        if support.size == 0:
            return Refit(term.at(x), support, np.empty(0))
        unit = unit_columns(term.A, support, term.dtype is float, MAX_PROBED)
        if unit is None:
            return self._iterative(support, start)
        columns, norms = unit
        b = term.b if term.dtype is complex else np.concatenate([term.b.real, term.b.imag])[: len(columns)]
        H = columns.conj().T @ columns
        independent = _independent(H)
        if independent.size < support.size:
            return self.refit(support[independent], start)
        inverse = np.linalg.inv(H)
        values = inverse @ (b.conj() @ columns).conj()
        for _ in range(2):  # The normal equations square the condition number, and refinement wins that back.
            values += inverse @ ((b - columns @ values).conj() @ columns).conj()
        if self._nonneg and (values < 0).any():
            from scipy.optimize import nnls  # It is slow to load, and seldom needed.

            positive = nnls(columns, b, maxiter=30 * support.size)[0] > 0
            return self.refit(support[positive & (values > 0 if positive.all() else True)], start)
        x[support] = values / norms
        return Refit(term.at(x), support, inverse.diagonal().real / norms**2)

    def _iterative(self, support: Array, start: Fit) -> Refit:
        """Conjugate gradients, with the variance that a random matrix would give."""
        term = self._term
        inside = np.zeros(term.size, dtype=bool)
        inside[support] = True
        fit = term.at(start.x * inside)
        d, gg_before = np.zeros_like(fit.x), np.inf
        for _ in range(self._max_steps):
            g = fit.g * inside
            gg = dot(g, g)
            if gg <= term.column_energy * max(self._accuracy * fit.rr, 1e-26 * term.bb):
                break
            d, gg_before = gg / gg_before * d - g, gg
            curvature, product = term.line(d)
            fit = term.move(fit, fit.x + gg / curvature * d, gg / curvature, d, product)
        if self._nonneg and (fit.x < 0).any():
            return self.refit(np.flatnonzero(fit.x > 0), fit)
        spare = max(1 - support.size * fit.x.itemsize / term.b.nbytes, 1e-3)
        return Refit(fit, support, np.full(support.size, 1 / (term.column_energy * spare)))


def _independent(H: Array) -> Array:
    """The positions of a largest independent set among the unit columns whose Gram matrix is H."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.linalg.cholesky(H).diagonal().real.min() > 1e-5:
            return np.arange(len(H))
    _, order, rank, _ = linalg.get_lapack_funcs("pstrf", (H,))(H, tol=1e-12)
    return np.sort(order[:rank] - 1)
