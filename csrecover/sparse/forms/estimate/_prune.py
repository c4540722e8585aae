"""From a lasso solution to the least-squares fit on the entries that the data really support."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._checks import Array
from ...lasso._data_term import Fit, Products
from ...lasso._lasso import Lasso
from ...lasso._unit_columns import MAX_ENTRIES, unit_columns
from .._refit import MAX_PROBED, Refit, Refitter
from ._conditioning import Spread
from ._exchange import Exchange
from ._search import FLOOR

_MOST_EXCHANGED = 5e7  # the matrix's entries times the support's
_INFLATION, _CLUSTERED = 2.5, 0.9  # of an entry's variance by its neighbours; and `faint` where that is the rule
_CANCELS = 1.3  # A refit that is this much larger than the lasso has found neighbours that cancel.
_NEAR = (4.5, 10.5)  # scores that noise hardly reaches; their number tells how common faint entries are


class Pruned(NamedTuple):
    x: Array
    faint: float  # the share of the support that barely clears the noise; large if x is merely compressible
    variance: float  # of the noise, with whatever the fit leaves out
    rr: float
    misplaced: float = 0.0  # the share of x that the data would allow on neighbouring entries


class Pruner:
    """`variance` is that of one real measurement if it is known, and otherwise 0."""

    def __init__(self, term: Products, lasso: Lasso, variance: float) -> None:
        self._term, self._nonneg, self._free = term, lasso.nonneg, lasso.w == 0
        self._size, self._parts = term.b.nbytes // 8, 2 if term.dtype is complex else 1
        self._least_variance = max(variance, FLOOR * term.bb / self._size)
        self._energy = _column_energies(term)
        self._refitter = Refitter(term, lasso.nonneg, rough=True)

    def prune(self, fit: Fit, risk: float, spread: Spread) -> Pruned | None:
        """`risk` is the variance of the noise that the lasso saw. None if no sparse fit comes near it."""
        support = np.flatnonzero((np.abs(fit.x) ** 2 * self._energy > 0.1 * self._parts * risk) | self._free)
        if self._parts * support.size >= self._size - 1:
            return None
        (m, n), coherent = self._term.A.shape, spread.coherent
        if coherent and support.size and unit_columns(self._term.A, support, self._parts == 1, MAX_PROBED) is None:
            return None  # A refit by iteration takes the columns for random ones.
        refit, misplaced = self._eliminate(self._refitter.refit(support, fit)), 0.0
        if coherent and self._parts * refit.support.size > max(spread.rank, self._size / 4):
            return None  # So many entries are held only by A's weakest directions.
        rivals = self._rivals(refit) if coherent and refit.support.size else None
        if rivals is None:
            refit = refit if coherent else self._polish(refit)
        else:
            refit, misplaced = self._exchange(refit, *rivals)
        if coherent and m < 1.2 * n and np.linalg.norm(refit.fit.x) > _CANCELS * np.linalg.norm(fit.x):
            return None
        # A fit that leaves much of b unexplained, and far more than the lasso does, has missed the signal.
        if self._variance(refit) > 1.3 * risk and refit.fit.rr > 0.5 * self._term.bb:
            return None
        scores = self._scores(refit)[refit.support]
        faint = np.count_nonzero(scores < 2 * self._threshold(scores)) - 1  # One alone proves nothing.
        share = max(faint, 0) / tested if (tested := np.isfinite(scores).sum()) else 0.0
        share = max(share, min(4 * misplaced, 0.4), _CLUSTERED * self._is_clustered(refit))
        return Pruned(refit.fit.x, share, self._variance(refit), refit.fit.rr, misplaced)

    def _is_clustered(self, refit: Refit) -> bool:
        """Whether most of x lies on neighbours in an overcomplete dictionary, as for a tone between its frequencies."""
        (m, n), support = self._term.A.shape, refit.support
        shared = refit.variance * self._energy[support] * (1 - self._parts * support.size / self._size) > _INFLATION
        power = np.abs(refit.fit.x[support]) ** 2 * self._energy[support]
        real = self._variance(refit) > 1e-12 * self._term.bb / self._size  # An exact fit proves itself.
        return bool(n > 1.5 * m and real and power[shared].sum() > power.sum() / 2)

    def _rivals(self, refit: Refit) -> tuple[Array, Array] | None:
        """The entries among which to exchange, and their columns: all, or else those most like the support's."""
        A, entries = self._term.A, np.arange(self._term.size)
        if A.matrix is None or math.prod(A.shape) * refit.support.size > _MOST_EXCHANGED:
            room = min(12 * refit.support.size, MAX_PROBED, MAX_ENTRIES // A.shape[0]) - refit.support.size
            likeness = np.abs(self._term.hessian(np.sign(refit.fit.x)))
            likeness[refit.support] = 0
            entries = np.union1d(refit.support, np.argsort(-likeness)[: max(room, 0)])
        unit = unit_columns(A, entries, self._parts == 1, MAX_PROBED)
        return None if unit is None else (entries, unit[0] * unit[1])

    def _exchange(self, refit: Refit, entries: Array, columns: Array) -> tuple[Refit, float]:
        """`_polish` for coherent columns. Also returns the share of x whose place is open."""
        b, threshold = self._term.b, self._threshold(self._scores(refit)[refit.support])
        b = b if self._parts == 2 else np.concatenate([b.real, b.imag])[: len(columns)]
        exchange = Exchange(columns, b, self._free[entries], threshold, self._least_variance, self._nonneg)
        support, share = exchange.improve(np.searchsorted(entries, refit.support))
        return self._refitter.refit(entries[support], refit.fit), share

    def _eliminate(self, refit: Refit) -> Refit:
        """Drop the weakest entries a few at a time, and return the most probable support on the way.

        Entries that were picked to fit the noise shrink the residual and so vouch for each other. Tests of
        single entries would keep them; comparing whole supports does not.
        """
        best, least, worse = refit, self._cost(refit), 0
        while (worse < 3 or refit.support.size <= 300) and not self._free[refit.support].all():
            scores = self._scores(refit)[refit.support]
            weak = int(np.count_nonzero(scores < 0.7 * self._threshold(scores)))
            count = max(1, int(np.isfinite(scores).sum()) // 8, 2 * weak // 3)
            refit = self._refitter.refit(np.sort(refit.support[np.argsort(scores)[count:]]), refit.fit)
            cost = self._cost(refit)
            best, least, worse = (refit, cost, 0) if cost < least else (best, least, worse + 1)
        return best

    def _polish(self, refit: Refit) -> Refit:
        """Add the entries that noise would not explain, and drop those that it would, until none is left."""
        best, least, seen = refit, math.inf, set()
        for _ in range(12):
            seen.add(refit.support.tobytes())
            scores = self._scores(refit)
            threshold = self._threshold(scores[refit.support])
            cost = self._cost(refit)
            if cost < least + threshold**2:
                best, least = refit, min(cost, least)
            support = np.flatnonzero(scores > threshold)
            if support.tobytes() in seen or self._parts * support.size >= self._size - 1:
                break
            refit = self._refitter.refit(support, refit.fit)
        return best

    def _variance(self, refit: Refit) -> float:
        """Of the noise, together with whatever part of the signal the fit leaves out."""
        return max(refit.fit.rr / (self._size - self._parts * refit.support.size), self._least_variance)

    def _cost(self, refit: Refit) -> float:
        """−2 log posterior of a support, for Gaussian entries of the observed size and a random matrix."""
        k, variance = refit.support.size, self._variance(refit)
        cost = self._size * math.log(variance) + refit.fit.rr / variance
        if k:
            power = np.mean(np.abs(refit.fit.x[refit.support]) ** 2 * self._energy[refit.support]) / self._parts
            spare = 1 - self._parts * np.arange(k) / self._size
            cost += self._parts * float(np.sum(1 + np.log1p(power / variance * spare)))
        n = self._term.size
        return cost - 2 * (math.lgamma(k + 1) + math.lgamma(n - k + 1) - math.lgamma(n + 2))

    def _scores(self, refit: Refit) -> Array:
        """Each entry's fitted value, or the one that it would take if it joined, in standard deviations."""
        spare = 1 - self._parts * refit.support.size / self._size
        variance = 1 / np.maximum(self._energy * spare, 1e-300)
        values = -refit.fit.g * variance
        values[refit.support], variance[refit.support] = refit.fit.x[refit.support], refit.variance
        scores = (np.maximum(values, 0) if self._nonneg else np.abs(values)) / np.sqrt(variance * self._variance(refit))
        scores[refit.support[self._free[refit.support]]] = math.inf
        return scores

    def _threshold(self, scores: Array) -> float:
        """The score at which an entry is as likely signal as noise, given those of the support."""
        low, high = _NEAR
        signal = (np.count_nonzero((scores > low) & (scores <= high)) + 0.2) / (high - low)
        noise = max(self._term.size - scores.size, 1) * (high if self._parts == 2 else math.sqrt(2 / math.pi))
        return math.sqrt(2 * math.log(max(noise / signal, 10.0)))


def _column_energies(term: Products) -> Array:
    matrix = term.A.matrix
    if matrix is None:
        return np.full(term.size, term.column_energy)
    return abs(matrix).power(2).sum(axis=0) if sparse.issparse(matrix) else np.linalg.norm(matrix, axis=0) ** 2
