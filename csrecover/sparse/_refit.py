"""Least squares on a support, and the test of which entries deserve to be in it."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from .._checks import Array
from ._data_term import Fit, Products, dot

_MAX_ENTRIES = 2**24  # of the columns that are held as a dense array
_MAX_PROBED = 600  # columns that are worth one product each, from an operator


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
        self._probed: dict[int, Array] = {}

    def refit(self, support: Array, start: Fit) -> Refit:
        """Columns that depend on others leave the support, as do entries that x ≥ 0 holds at zero."""
        term = self._term
        x = np.zeros_like(start.x)
        if support.size == 0:
            return Refit(term.at(x), support, np.empty(0))
        if term.b.size * support.size > _MAX_ENTRIES or (term.A.matrix is None and support.size > _MAX_PROBED):
            return self._iterative(support, start)
        columns, b = self._columns(support), term.b
        if term.dtype is float and np.iscomplexobj(b):
            columns, b = np.vstack([columns.real, columns.imag]), np.concatenate([b.real, b.imag])
        norms = np.linalg.norm(columns, axis=0)
        norms[norms == 0] = 1
        columns = columns / norms
        H = columns.conj().T @ columns
        independent = _independent(H)
        if independent.size < support.size:
            return self.refit(support[independent], start)
        inverse = np.linalg.inv(H)
        values = inverse @ (b.conj() @ columns).conj()
        for _ in range(2):  # The normal equations square the condition number, and refinement wins that back.
            values += inverse @ ((b - columns @ values).conj() @ columns).conj()
        if self._nonneg and (values < 0).any():
            positive = optimize.nnls(columns, b, maxiter=30 * support.size)[0] > 0
            return self.refit(support[positive & (values > 0 if positive.all() else True)], start)
        x[support] = values / norms
        return Refit(term.at(x), support, inverse.diagonal().real / norms**2)

    def _columns(self, support: Array) -> Array:
        A = self._term.A
        if A.matrix is not None:
            return A.matrix[:, support].toarray() if sparse.issparse(A.matrix) else A.matrix[:, support]
        for j in support:
            if j not in self._probed:
                self._probed[j] = A.column(j)
        return np.column_stack([self._probed[j] for j in support])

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
