"""Minimise Σ wᵢ|xᵢ| subject to ‖Ax − b‖ ≤ σ, through lasso problems."""

import math
from typing import NamedTuple

from ._data_term import Fit, dot
from ._lasso import Certificate
from ._solver import FALL, Solver

EXACT = 1e-9  # basis pursuit meets Ax = b to this share of ‖b‖
_LEAST_LAM = 1e-13  # as a share of the typical one
_ROUNDS = 200

Scales = tuple[float, float]  # the lam at which x becomes 0, and `Lasso.typical_ratio` there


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
    start = start if start.rr < free.rr else free
    typical = solver.lasso.typical_ratio(free)
    if sigma <= 10 * EXACT * math.sqrt(free.rr):
        best = _pursue(solver, start, typical, bound, tol)
    else:
        lam = solver.lasso.certify(start, 1.0).ratio or typical
        if start is free:
            lam = typical * max(0.2, sigma / math.sqrt(free.rr))
        if solver.steerable:
            start, lam = _steer(solver, start, lam, (top, typical), sigma, tol)
        best = _search(solver, start, lam, (top, typical), free.rr, sigma, tol)
    if best.feasible or solver.monitor.halted:
        return best
    # The bound is out of reach if what is left of b is all but orthogonal to the columns.
    left = solver.lasso.typical_ratio(solver.term.with_residual(best.fit.x, best.fit.r))
    return best._replace(unreachable=left < 1e-3 * typical * math.sqrt(best.fit.rr / free.rr))


def _gap(fit: Fit, found: Certificate, sigma: float) -> float:
    """(Σ w|x| − dual value) / Σ w|x| at the dual point −r / max(|g|/w). It may be negative where ‖r‖ > σ."""
    if not (found.penalty and found.ratio):
        return 1.0
    norm = math.sqrt(fit.rr)
    return 1 + (found.gx + norm * (sigma - norm)) / (found.ratio * found.penalty)


def _error(fit: Fit, found: Certificate, sigma: float) -> float:
    """The gap, or the share of ‖r‖ that is above the bound if that is more."""
    return min(max(_gap(fit, found, sigma), 1 - sigma / math.sqrt(fit.rr) if fit.rr else 0.0, 0.0), 1.0)


def _solved(fit: Fit, found: Certificate, sigma: float, tol: float) -> bool:
    return fit.rr <= sigma**2 and _gap(fit, found, sigma) <= tol


def _aim(found: Certificate, lam: float, sigma: float, tol: float) -> float:
    """The ‖r‖² to aim at: inside the bound, by as much as costs a quarter of the tolerance."""
    return sigma**2 - min(0.5 * min(tol, 0.1) * lam * found.penalty, 0.01 * sigma**2)


def _steer(solver: Solver, fit: Fit, lam: float, scales: Scales, sigma: float, tol: float) -> tuple[Fit, float]:
    """Move lam at every iteration, for as long as that keeps halving the error.

    When ‖r‖ is roughly proportional to lam, as it is with few measurements, this costs no more than one lasso.
    """
    lasso, points, (top, typical) = solver.lasso, solver.iterates(fit), scales
    lasso.lam, least, idle = lam, math.inf, 0
    for fit in points:
        found = solver.observe(fit, lasso.lam)
        error = _error(fit, found, sigma) * min(found.ratio / typical, 1.0)
        least, idle = (error, 0) if error < 0.5 * least else (least, idle + 1)
        if _solved(fit, found, sigma, tol) or idle > 30 or not fit.rr or lasso.lam < 1e3 * _LEAST_LAM * typical:
            break
        # The weight that the support feels now tells where ‖r‖ is heading, before the iteration gets there.
        felt = max(-found.gx / (found.penalty * lasso.lam), 0.3) if found.penalty else 1.0
        wanted = lasso.lam * (felt * math.sqrt(_aim(found, lasso.lam, sigma, tol) / fit.rr)) ** 0.8
        lasso.lam = min(max(wanted, min(lasso.lam, FALL * found.ratio)), 2 * lasso.lam, (lasso.lam + top) / 2)
    return fit, lasso.lam


def _search(
    solver: Solver, fit: Fit, lam: float, scales: Scales, rr_before: float, sigma: float, tol: float
) -> Bounded:
    """Find the lam with ‖r‖ = σ by secants, given `rr_before`, the ‖r‖² at which x becomes 0.

    On a fixed support ‖r‖² is affine in lam², so the secant is exact once the support has settled.
    """
    top, typical = scales
    lam_before = top
    slope, stalls, best = 0.0, 0, None
    for _ in range(_ROUNDS):
        found = solver.lasso.certify(fit, lam)
        if not _solved(fit, found, sigma, tol):
            # Enough accuracy to show how ‖r‖ answers the change in lam, where rounding allows.
            wanted = 0.03 * abs(lam / lam_before - 1) * min(fit.rr, 10 * lam * found.penalty or fit.rr)
            accuracy = max(min(wanted / found.objective, 0.1 * found.gap), min(1e-15 * typical / lam, 0.01))
            fit = solver.solve(fit, lam, accuracy)
            found = solver.lasso.certify(fit, lam)
            stalls += found.gap > accuracy
        solved, stuck = _solved(fit, found, sigma, tol), stalls > 3 or solver.monitor.halted
        if solved or stuck:
            fit = solver.tidy(fit, lam, solved)
            found = solver.observe(fit, lam)
        gap = _gap(fit, found, sigma)
        now = Bounded(fit, lam, found.penalty, min(abs(gap), 1.0), fit.rr <= sigma**2)
        if _solved(fit, found, sigma, tol):
            return now
        best = _better(best, now)
        # A very negative gap proves that any x within the bound is that many times larger than this one.
        if stuck or lam <= _LEAST_LAM * typical or (gap < -1e7 and lam < 1e-4 * typical):
            break

        if lam != lam_before and (not slope or abs(fit.rr - rr_before) > 3 * found.gap * fit.rr):
            slope = (fit.rr - rr_before) / (lam**2 - lam_before**2)
        slope = min(max(slope * lam**2, 1e-9 * fit.rr), fit.rr) / lam**2
        squared = 1 + (_aim(found, lam, sigma, tol) - fit.rr) / (slope * lam**2) if slope else 25.0
        lam_before, rr_before = lam, fit.rr
        lam = min(lam * math.sqrt(min(max(squared, 0.04), 25.0)), (lam + top) / 2)
    assert best is not None
    return best


def _better(a: Bounded | None, b: Bounded) -> Bounded:
    """Of feasible points the one with the lesser objective, and otherwise the one nearer to being feasible."""
    if a is None:
        return b
    return min(a, b, key=lambda point: (not point.feasible, point.objective if point.feasible else point.fit.rr))


def _pursue(solver: Solver, fit: Fit, typical: float, bound: float, tol: float) -> Bounded:
    """Basis pursuit by the method of multipliers: solve the lasso, add its residual back to b, and repeat.

    Driving lam to zero instead would lose the dual point to rounding.
    """
    term, b = solver.term, solver.term.b

    def judge(fit: Fit, found: Certificate) -> Bounded:
        r = fit.r + (term.b - b)  # against the user's b
        dual = (dot(r, fit.r) - found.gx) / found.ratio if found.ratio else 0.0
        gap = min(abs(1 - dual / found.penalty), 1.0) if found.penalty else 1.0
        return Bounded(Fit(fit.x, fit.g, dot(r, r), r), 0.0, found.penalty, gap, dot(r, r) <= bound**2)

    def measure(fit: Fit, found: Certificate) -> tuple[float, float]:
        now = judge(fit, found)
        return now.objective, max(now.gap, math.sqrt(now.fit.rr / term.bb))

    solver.measure = measure
    lam, accuracy, miss, best, idle = 0.02 * typical, 1e-2, 1.0, None, 0
    for _ in range(_ROUNDS):
        fit = solver.finish(fit, lam, accuracy)
        now = judge(fit, solver.lasso.certify(fit, lam))
        best = now if now.feasible and now.gap <= tol else _better(best, now)
        if (now.feasible and now.gap <= tol) or solver.monitor.halted:
            break
        miss, miss_before = math.sqrt(now.fit.rr / term.bb), miss
        # A smaller lam makes each lasso harder, so it falls only while the rounds make slow progress.
        fall = 0.2 if not now.feasible and miss > 0.2 * miss_before and lam > max(1e-8, 1e-11 / miss) * typical else 1.0
        idle = idle + 1 if fall == 1 and miss > 0.99 * miss_before else 0
        if 2**idle * max(miss, EXACT) > 100:
            break
        lam *= fall
        # On a plateau the multiplier grows by the same residual each round, so the strides double.
        multiplier = fall * (fit.r + (2**idle - 1) * now.fit.r)
        term.b = b - multiplier
        fit = term.with_residual(fit.x, now.fit.r + multiplier)
        accuracy = min(0.01, 0.03 * miss * typical / lam, 0.1 * solver.lasso.certify(fit, lam).gap)
        accuracy = max(min(accuracy, 0.3 * tol if now.feasible else 1.0), 3e-16 * typical / lam)
    term.b = b
    assert best is not None
    return best
