"""The best estimate of x when no weight is given.

Every candidate is scored by generalised cross-validation, ‖r‖² / (M (1 − df/M)²) for M real measurements and df
degrees of freedom. For random measurements that is the noise's variance plus the error of x, up to a factor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._checks import Array
from ._data_term import Fit, Products
from ._refit import Refit, Refitter
from ._solver import Solver

_STEP = 0.6  # between the weights that are tried
_ROUGH = 1e-3  # the gap to which they are solved
_CROWDED = 0.85  # the path ends when this share of the measurements is used up
_FLOOR = 1e-24  # the least variance, as a share of the mean square of b
_WINDOW = 0.75  # half-width of the band of scores that counts as borderline


class Estimate(NamedTuple):
    lasso: Fit
    lam: float
    refit: Fit | None  # where it is the better of the two


def estimate(solver: Solver, zero: Fit, noise: float, tol: float) -> Estimate:
    """The lasso at its best weight, or a pruned least-squares fit if that scores better.

    `noise` is the standard deviation per measurement, or 0 if it is unknown.
    """
    term = solver.term
    parts = term.b.itemsize // 8
    judge = _Judge(term, parts * term.b.size, noise**2 / parts)
    fit, lam = solver.unpenalised(zero)
    best, least = (fit, lam), judge.lasso_risk(fit, lam, solver.lasso.w)[0]
    lowest, worse = 1e-7 * lam, 0
    while lam > lowest and worse < 2 and not solver.monitor.halted:
        lam *= _STEP
        fit = solver.solve(fit, lam, _ROUGH)
        sparse_fit = Fit(solver.lasso.step(fit, lam, solver.lasso.gamma), fit.g, fit.rr, fit.r)
        risk, used = judge.lasso_risk(sparse_fit, lam, solver.lasso.w)
        if risk < least:
            best, least = (fit, lam), risk
        worse = worse + 1 if risk > 1.05 * least else 0
        if used > _CROWDED or np.count_nonzero(sparse_fit.x) == term.size:
            break
    fit, lam = solver.finish(best[0], best[1], tol), best[1]
    if solver.monitor.cancelled or not fit.x.any():
        return Estimate(fit, lam, None)
    refit, risk = _prune(solver, judge, fit, least)
    return Estimate(fit, lam, refit if risk < least else None)


class _Judge(NamedTuple):
    term: Products
    size: int  # real measurements
    known: float  # their variance, if it was given

    def variance(self, rr: float, df: float) -> float:
        """Of the noise, together with whatever part of the signal the fit leaves out."""
        return max(rr / max(self.size - df, 1e-9), self.known, _FLOOR * self.term.bb / self.size)

    def risk(self, rr: float, df: float) -> float:
        if df >= self.size:
            return math.inf
        spare = 1 - df / self.size
        return max(rr / self.size / spare**2, self.known / math.sqrt(spare), _FLOOR * self.term.bb / self.size)

    def lasso_risk(self, fit: Fit, lam: float, w: Array) -> tuple[float, float]:
        """The risk, and the share of the measurements that the fit uses up."""
        support = np.flatnonzero(fit.x)
        df = float(support.size)
        if self.term.dtype is complex:  # Shrinkage leaves the phase of a small entry little freedom.
            size = np.abs(fit.x[support]) * self.term.column_energy
            for _ in range(8):
                spare = max(1 - df / self.size, 1e-3)
                df = (df + support.size + float(np.sum(size / (size + lam * w[support] / spare)))) / 2
        return self.risk(fit.rr, df), df / self.size


def _prune(solver: Solver, judge: _Judge, fit: Fit, risk: float) -> tuple[Fit | None, float]:
    """Refit, drop the entries that noise would explain, add those that it would not, and repeat."""
    term, free = solver.term, solver.lasso.w == 0
    energy, parts = _column_energies(term), fit.x.itemsize // 8
    refitter = Refitter(term, solver.lasso.nonneg)
    support = np.flatnonzero((np.abs(fit.x) ** 2 * energy > 0.5 * parts * risk) | free)
    best, least, seen = None, math.inf, set()
    for _ in range(20):
        if parts * support.size >= judge.size or support.tobytes() in seen:
            break
        seen.add(support.tobytes())
        refit = refitter.refit(support, fit)
        fit, df = refit.fit, parts * refit.support.size
        score = _scores(refit, energy * (1 - df / judge.size), judge.variance(fit.rr, df), solver.lasso.nonneg)
        score[free] = math.inf
        threshold = _threshold(score[refit.support], term.size, parts)
        inside = fit.x != 0
        weak, strong = np.flatnonzero(inside & (score < threshold)), np.flatnonzero(~inside & (score > threshold))
        # Choosing the support costs freedom too: the jump at the threshold, times the density of scores there.
        df += threshold * np.count_nonzero(np.abs(score - threshold) < _WINDOW) / (2 * _WINDOW)
        risk = judge.risk(fit.rr, df + threshold * weak.size)
        if risk < least:
            best, least = fit, risk
        # Correlated entries hide each other, so the weakest go first.
        inside[weak[score[weak] <= max(np.median(score[weak]), 0.6 * threshold)] if weak.size else weak] = False
        inside[strong] = True
        support = np.flatnonzero(inside)
    return best, least


def _scores(refit: Refit, energy: Array, variance: float, nonneg: bool) -> Array:
    """Each entry in standard deviations: its fitted value on the support, and the value it would take off it."""
    g = np.maximum(-refit.fit.g, 0) if nonneg else np.abs(refit.fit.g)
    score = g / np.sqrt(np.maximum(energy, 1e-300) * variance)
    score[refit.support] = np.abs(refit.fit.x[refit.support]) / np.sqrt(refit.variance * variance)
    return score


def _threshold(scores: Array, n: int, parts: int) -> float:
    """The score at which an entry is as likely signal as noise, given how rare and how large the others are."""
    scores = scores[np.isfinite(scores)]
    typical = max(float(np.median(scores)), 2.0) if scores.size else 2.0
    odds = max(n / max(scores.size, 1) - 1, 1.0) * (1.5 * typical) ** parts
    return math.sqrt(2 * math.log(min(odds, 1000.0 * n)))


def _column_energies(term: Products) -> Array:
    matrix = term.A.matrix
    if matrix is None:
        return np.full(term.size, term.column_energy)
    return abs(matrix).power(2).sum(axis=0) if sparse.issparse(matrix) else np.linalg.norm(matrix, axis=0) ** 2
