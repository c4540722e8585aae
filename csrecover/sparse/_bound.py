"""Minimise Σ wᵢ|xᵢ| subject to ‖Ax − b‖ ≤ σ, through a sequence of lasso problems."""

import math
from typing import NamedTuple

import numpy as np

from ._data_term import Fit, dot
from ._lasso import Certificate
from ._solver import Solver

EXACT = 1e-9  # basis pursuit meets Ax = b to this share of ‖b‖
_LEAST_LAM = 1e-13  # as a share of the lam at which x becomes 0
_ROUNDS = 200
K1 = 0.03
K2 = 0.03


class Bounded(NamedTuple):
    fit: Fit
    lam: float  # at which the lasso has this solution
    objective: float
    gap: float
    feasible: bool
    unreachable: bool = False


def solve_bounded(solver: Solver, zero: Fit, start: Fit, sigma: float, tol: float) -> Bounded:
    """`zero` is the fit at x = 0, and `start` the point to begin from."""
    bound = sigma or EXACT * math.sqrt(solver.term.bb)
    solver.measure = lambda fit, found: (found.penalty, _error(fit, found, bound))
    free, top = solver.unpenalised(zero)
    solver.observe(free, top)
    if free.rr <= bound**2 or top == 0:
        return Bounded(free, top, 0.0, 0.0, free.rr <= bound**2, free.rr > bound**2)
    start = start if start.x.any() else free
    if sigma > 10 * EXACT * math.sqrt(free.rr):
        return _search(solver, start, top, free.rr, sigma, tol)
    return _pursue(solver, start, top, bound, tol)


def _gap(fit: Fit, found: Certificate, sigma: float) -> float:
    """(Σ w|x| − dual value) / Σ w|x| at the dual point −r / max(|g|/w). It may be negative where ‖r‖ > σ."""
    if not (found.penalty and found.ratio):
        return 1.0
    norm = math.sqrt(fit.rr)
    return 1 + (found.gx + norm * (sigma - norm)) / (found.ratio * found.penalty)


def _error(fit: Fit, found: Certificate, sigma: float) -> float:
    """For the history: the gap, or the share of ‖r‖ that is above the bound if that is more."""
    return min(max(_gap(fit, found, sigma), 1 - sigma / math.sqrt(fit.rr) if fit.rr else 0.0, 0.0), 1.0)


def _search(solver: Solver, fit: Fit, top: float, top_rr: float, sigma: float, tol: float) -> Bounded:
    """Find the lam with ‖r‖ = σ by secants. On a fixed support ‖r‖² is affine in lam², and x is affine in lam."""
    lam = (
        min(solver.lasso.certify(fit, 1.0).ratio, top)
        if fit.rr < top_rr
        else 0.2 * top * max(1, 5 * sigma / math.sqrt(top_rr))
    )
    lam = lam or 0.2 * top
    before, lam_before, rr_before = None, top, top_rr
    accuracy, slope = 0.3, 0.0
    best = None
    for _ in range(_ROUNDS):
        fit = solver.solve(fit, lam, accuracy)
        found = solver.lasso.certify(fit, lam)
        stuck = found.gap > accuracy or solver.monitor.halted
        if stuck or (fit.rr <= sigma**2 and _gap(fit, found, sigma) <= tol):
            fit = solver.tidy(fit, lam, not stuck)
            found = solver.observe(fit, lam)
        gap = max(_gap(fit, found, sigma), 0.0)
        now = Bounded(fit, lam, found.penalty, gap, fit.rr <= sigma**2)
        best = _better(best, now)
        if stuck or (now.feasible and gap <= tol):
            return best if stuck else now
        if lam <= _LEAST_LAM * top or (not now.feasible and _gap(fit, found, sigma) < -1e7):
            return best._replace(unreachable=not best.feasible)

        # Aim inside the bound, by as much as costs a quarter of the tolerance.
        worth = lam * found.penalty
        aim = sigma**2 - min(0.5 * min(tol, 0.1) * worth, 0.01 * sigma**2)
        miss = abs(fit.rr - aim)
        if lam != lam_before and (not slope or abs(fit.rr - rr_before) > 3 * accuracy * min(found.objective, fit.rr)):
            slope = (fit.rr - rr_before) / (lam**2 - lam_before**2)
        slope = min(max(slope, 1e-3 * fit.rr / lam**2), fit.rr / lam**2)
        following = min(
            math.sqrt(min(max(lam**2 + (aim - fit.rr) / slope, 0.04 * lam**2), 25 * lam**2)), (lam + top) / 2
        )
        following = following or lam
        change = abs(following / lam - 1)
        accuracy = max(min(K1 * change**1.0, 0.3), min(0.3 * tol * worth / found.objective, 0.5 * accuracy))
        start = fit
        if before is not None and abs(following - lam) < 0.3 * abs(lam - lam_before) and not solver.lasso.nonneg:
            start = _extrapolate(fit, before, (following - lam) / (lam_before - lam))
        before, lam_before, rr_before = fit, lam, fit.rr
        fit, lam = start, following
    assert best is not None
    return best


def _extrapolate(fit: Fit, other: Fit, t: float) -> Fit:
    r = fit.r + t * (other.r - fit.r)
    return Fit(fit.x + t * (other.x - fit.x), fit.g + t * (other.g - fit.g), dot(r, r), r)


def _better(a: Bounded | None, b: Bounded) -> Bounded:
    """Of feasible points the one with the lesser objective, and otherwise the one nearer to being feasible."""
    if a is None:
        return b
    return min(a, b, key=lambda point: (not point.feasible, point.objective if point.feasible else point.fit.rr))


def _pursue(solver: Solver, fit: Fit, top: float, bound: float, tol: float) -> Bounded:
    """Basis pursuit by the method of multipliers: solve the lasso, add its residual back to b, and repeat.

    Driving lam to zero instead would lose the dual point to rounding.
    """
    term, b = solver.term, solver.term.b

    def judge(fit: Fit, found: Certificate) -> Bounded:
        r = fit.r + (term.b - b)  # against the user's b
        dual = (-found.gx + dot(r, fit.r) - bound * math.sqrt(fit.rr) * 0) / found.ratio if found.ratio else 0.0
        gap = min(abs(1 - dual / found.penalty), 1.0) if found.penalty else 1.0
        return Bounded(Fit(fit.x, fit.g, dot(r, r), r), 0.0, found.penalty, gap, dot(r, r) <= bound**2)

    def measure(fit: Fit, found: Certificate) -> tuple[float, float]:
        now = judge(fit, found)
        return now.objective, max(now.gap, math.sqrt(now.fit.rr / term.bb))

    solver.measure = measure
    lam, accuracy, miss, best, idle = 0.02 * top, 1e-2, 1.0, None, 0
    for _ in range(_ROUNDS):
        fit = solver.finish(fit, lam, accuracy)
        found = solver.lasso.certify(fit, lam)
        now = judge(fit, found)
        best = _better(best, now)
        if now.feasible and now.gap <= tol:
            best = now
            break
        if solver.monitor.halted:
            break
        miss, miss_before = math.sqrt(now.fit.rr / term.bb), miss
        fall = 0.2 if miss > 0.2 * miss_before and not now.feasible and lam > 1e-8 * top else 1.0
        idle = idle + 1 if fall == 1 and miss > 0.99 * miss_before else 0
        if idle >= 5:
            best = best._replace(unreachable=not best.feasible and miss > 1e3 * EXACT)
            break
        lam *= fall
        accuracy = max(min(accuracy, K2 * miss * top / lam, 0.3 * tol if now.feasible else 1), 1e-14 * top / lam)
        term.b = b - fall * fit.r
        fit = term.with_residual(fit.x, now.fit.r + fall * fit.r)
    term.b = b
    assert best is not None
    return best
