"""From a group lasso's solution to the least-squares fit on the groups that the data really support."""

import math

import numpy as np
import scipy

from ...._checks import Array
from ...lasso._data_term import Fit, Products
from ...lasso._lasso import Lasso
from .._refit import Refit, Refitter
from ._prune import Pruned
from ._search import FLOOR

_ROOM = 0.8  # the share of the measurements that the first refit may use


def prune_groups(term: Products, lasso: Lasso, fit: Fit, variance: float) -> Pruned | None:
    """Drop the weakest groups a few at a time, and keep the most probable support on the way."""
    penalty, size, parts = lasso.penalty, term.b.nbytes // 8, 2 if term.dtype is complex else 1
    labels, free = penalty.spread(np.arange(penalty.part_weights.size)), penalty.part_weights == 0
    refitter, lengths = Refitter(term, lasso.nonneg, rough=True), parts * np.bincount(labels)

    def noise(refit: Refit) -> float:
        return max(refit.fit.rr / (size - parts * refit.support.size), variance, FLOOR * term.bb / size)

    def strengths(refit: Refit) -> Array:
        """Each group's mean square, in variances of its fitted values."""
        squares = np.abs(refit.fit.x[refit.support]) ** 2 / (refit.variance * noise(refit))
        return np.where(free, np.inf, np.bincount(labels[refit.support], squares, free.size) / lengths)

    sizes = np.where(free, np.inf, penalty.sizes(fit.x) ** 2 / lengths)
    groups = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    groups = groups[np.cumsum(lengths[groups]) <= _ROOM * size]
    best, least = None, math.inf
    while not free[groups].all():
        refit = refitter.refit(np.flatnonzero(np.isin(labels, groups)), fit)
        if refit.support.size == 0:
            break
        # −2 log posterior, for Gaussian entries of the observed size and a random matrix
        power = term.column_energy * np.mean(np.abs(refit.fit.x[refit.support]) ** 2) / (parts * noise(refit))
        spare = 1 - np.arange(parts * refit.support.size) / size
        cost = size * math.log(noise(refit)) + refit.fit.rr / noise(refit) + np.sum(1 + np.log1p(power * spare))
        cost -= 2 * scipy.special.betaln(groups.size + 1, free.size - groups.size + 1)
        strength, fit = strengths(refit)[groups], refit.fit
        if cost < least:
            chance = scipy.special.chdtri(lengths[groups], 1 / (2 * free.size)) / lengths[groups]
            faint = max(int(np.count_nonzero(strength < 8 * chance)) - 1, 0) / groups.size
            best, least = Pruned(fit.x, faint, noise(refit), fit.rr), cost
        weak = min(int(np.count_nonzero(strength < 2)) // 2, groups.size // 4)
        groups = groups[np.argsort(strength)[max(1, weak, groups.size // 16) :]]
    return best
