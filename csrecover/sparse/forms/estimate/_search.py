"""Following the lasso's path downwards, to the weight that predicts held-out measurements best."""

import math
from typing import NamedTuple

from ...._checks import Array
from ..._joint import unjoined
from ...lasso._data_term import Fit, dot
from ...methods._solver import Solver
from ...penalties._groups import Groups
from ._conditioning import Spread
from ._freedom import freedom

FLOOR = 1e-24  # the least variance, as a share of the mean square of b
_STEP = 0.6  # between the weights that are tried
_ROUGH = 1e-3  # the gap to which they are solved
_CROWDED = 0.85  # the path ends when this share of the measurements is used up
# Measurements that repeat each other, as f and −f do for a real picture, fill up before that. The support then stops
# growing while each weight takes longer than the last, and the path ends there too.
_BUSY, _STILL, _SLOW = 0.25, 1.2, 25  # a share of the measurements, the support's growth, and iterations
_FULL = (0.35, 0.55)  # Pairs fill up at such a share, and leave a refit no residual to tell signal from noise by.
_HALF_FULL = 0.4
_AS_GOOD = 1.1  # Under coherent columns a risk this much lower is not worth the noise that it lets into x.
# Degrees of freedom, as shares of the rank, of all that there could be, and of the measurements:
_STABLE, _DENSE, _MANY = 0.7, 0.25, 0.15
_GROWTH = 1.2  # of ‖x‖² beyond the stable point. A closer fit that keeps within it has found signal.


class Point(NamedTuple):
    fit: Fit
    lam: float
    risk: float  # the mean square error of a prediction of one real measurement
    df: float


class Found(NamedTuple):
    best: Point
    full: bool = False  # whether it has filled up measurements that repeat
    held_back: bool = False  # whether smaller weights predict better, but only by entries that cancel
    deeper: Point | None = None  # a point that is as good within chance, and better unless x is sparse


def search(solver: Solver, zero: Fit, variance: float, spread: Spread) -> Found:
    """`variance` is that of one real measurement, or 0 if it is unknown."""
    term = solver.term
    size, explicit = term.b.nbytes // 8, unjoined(term.A)[0].matrix is not None
    fit, lam = solver.unpenalised(zero)
    path = [_point(solver, fit, fit.x, lam, variance)]
    best, lowest, worse = path[0], 1e-7 * solver.lasso.typical_ratio(fit), 0
    # Near the phase transition the risk rises a little before it falls. A matrix makes it cheap to wait for that.
    patience = 1.4 if explicit else 1.05
    may_repeat = not (explicit or isinstance(solver.lasso.penalty, Groups))  # Groups gain freedom slowly anyway.
    while lam > lowest and worse < 2 and not solver.monitor.halted:
        lam, nit, before = lam * _STEP, solver.monitor.nit, path[-1]
        fit = solver.solve(fit, lam, _ROUGH)
        now = _point(solver, fit, solver.lasso.step(fit, lam, solver.lasso.gamma), lam, variance)
        path.append(now)
        best = now if now.risk < best.risk else best
        unfinished = fit.rr > 2 * size * variance > 0
        worse = worse + 1 if now.risk > patience * best.risk and not unfinished else 0
        if now.df > _CROWDED * size or (spread.coherent and _inflated(solver, now, spread, 2)):
            break
        if may_repeat and solver.monitor.nit - nit > _SLOW and _BUSY * size < now.df < _STILL * before.df:
            return Found(best, _FULL[0] < now.df / size < _FULL[1] and best is now)
    if spread.coherent:
        best = next(point for point in path if point.risk <= _AS_GOOD * best.risk)
        if _inflated(solver, best, spread, 1):
            stable = min(path, key=lambda point: abs(point.df - _STABLE * spread.rank))
            limit = _GROWTH * dot(stable.fit.x, stable.fit.x)
            return Found([point for point in path if dot(point.fit.x, point.fit.x) <= limit][-1], held_back=True)
    # A known noise overrules a risk that says little, as it does near the end of the path.
    within = [point for point in path if point.fit.rr <= 2 * size * variance and point.lam <= best.lam]
    best = within[0] if within and within[0].risk < 2 * best.risk else best
    if spread.coherent or not _HALF_FULL * size < best.df < size:
        return Found(best)
    # With so few measurements to spare the risk is rough, and errs high where some of them weigh more than others.
    limit = best.risk * (1 + 2 * math.sqrt(2 / (size - best.df)))
    deeper = [point for point in path if point.lam < best.lam and point.risk <= limit and point.df <= _CROWDED * size]
    return Found(best, deeper=deeper[-1] if deeper else None)


def _inflated(solver: Solver, point: Point, spread: Spread, times: float) -> bool:
    """Whether the entries cancel. ‖Ax‖² is otherwise about ‖x‖² times the columns' energy, like a χ² of the rank."""
    limit = times * (1 + 2.5 * math.sqrt(2 / spread.rank))
    term, x = solver.term, point.fit.x
    dense = point.df > max(_STABLE * spread.rank, _DENSE * min(term.b.nbytes, x.nbytes) / 8, _MANY * term.b.nbytes / 8)
    return dense and term.column_energy * dot(x, x) > limit * term.bb


def _point(solver: Solver, fit: Fit, x: Array, lam: float, variance: float) -> Point:
    """The risk is that of generalised cross-validation, ‖r‖² / (M (1 − df/M)²) for M real measurements.

    For random measurements this is the noise's variance plus a multiple of the squared error of x. To guard
    against a lucky small residual, one standard error is added, and a known variance bounds it from below.
    The degrees of freedom are those of `x`: the fit's own, or one step on where a rough fit has no exact zeros.
    """
    term, lasso = solver.term, solver.lasso
    size, df = term.b.nbytes // 8, freedom(term, lasso, x, lam)
    spare = 1 - df / size
    if spare <= 0:
        return Point(fit, lam, math.inf, df)
    doubt = 1 + math.sqrt(2 / (size - df))
    risk = max(doubt * fit.rr / size / spare**2, variance / math.sqrt(spare), FLOOR * term.bb / size)
    return Point(fit, lam, risk, df)
