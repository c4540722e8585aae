"""The answer: a lasso, a pruned least-squares fit if x proves sparse, or a mean of the two; and any doubt about it."""

import math
from typing import NamedTuple

import numpy as np

from ...._checks import Array
from ...lasso._data_term import Fit, Products, dot
from ...methods._solver import Solver
from ...penalties._groups import Groups
from ._conditioning import Spread
from ._prune import Pruned, Pruner
from ._prune_groups import prune_groups
from ._search import Found, Point, search

# The refit's share of the estimate, against the share of its entries that are faint. On compressible signals the
# lasso (biased) and the refit (noisy) err in different ways, and their mean beats both.
_FAINT, _SHARE = (0.15, 0.2, 0.4, 1.0), (1.0, 0.75, 0.5, 0.0)
_WORSE = (1.3, 4.0)  # the refit's risk over the lasso's, from where its share falls to where it is gone
_UNEXPLAINED, _USED = 0.2, 0.1  # a share of held-out measurements' energy, and one of their number
_TOO_SMALL = "noise is too small, A is inexact, or x is not sparse enough; residual would force a closer fit"
_OPEN = 0.02  # of x's energy
_CONTRADICTS = 2.0  # the misfit over the noise that was given, or its inverse


class Estimate(NamedTuple):
    lasso: Fit
    lam: float
    x: Array
    note: str
    doubt: str


def estimate(solver: Solver, zero: Fit, noise: float, tol: float, spread: Spread) -> Estimate:
    """`noise` is the standard deviation per measurement, or 0 if it is unknown."""
    term, lasso = solver.term, solver.lasso
    size = term.b.nbytes // 8
    variance = noise**2 * term.b.size / size
    found = search(solver, zero, variance, spread)
    best = found.best
    fit, pruned = solver.finish(best.fit, best.lam, tol), None
    if fit.x.any() and not (found.full or found.held_back or solver.monitor.cancelled or lasso.ridge is not None):
        if isinstance(lasso.penalty, Groups):
            pruned = prune_groups(term, lasso, fit, variance)
        else:
            pruned = Pruner(term, lasso, variance).prune(fit, best.risk, spread)
    if not (fit.x if pruned is None else pruned.x).any() and term.bb:
        doubt = "no entry stands out of the noise: x may not be sparse (try a basis), or b may be too short"
        return Estimate(fit, best.lam, 0 * fit.x, "", doubt)

    share = 0.0 if pruned is None else _share(pruned, best, size)
    if share < 1 and found.deeper is not None:
        best = found.deeper._replace(risk=best.risk)
        fit = solver.finish(best.fit, best.lam, tol)
    x, note, risk, left = fit.x, "", best.risk, fit.rr / max(size - best.df, 1)
    if pruned is not None and share:
        x = share * pruned.x + (1 - share) * fit.x
        note = f"x is compressible or its entries are hard to place, so a pruned refit has a share of {share:.0%} in it"
        if share == 1:
            note, risk = f"refitted and pruned to {np.count_nonzero(x)} entries", min(risk, 2 * pruned.variance)
        refitted = pruned.rr / (size - np.count_nonzero(pruned.x) * x.itemsize // 8)
        left = refitted if share == 1 else min(left, refitted)
    doubt = ""
    if term.bb and not solver.monitor.halted:
        doubt = _doubt(found, risk * size / dot(term.b, term.b), math.sqrt(left / variance) if variance else 1.0, size)
        if not doubt and pruned is not None and pruned.misplaced > _OPEN:
            doubt = "columns of A are so alike that the data leave the places of some large entries open"
    return Estimate(fit, best.lam, _with_shared(term, x, spread.shared, lasso.nonneg), note, doubt)


def _with_shared(term: Products, x: Array, shared: list[Array], nonneg: bool) -> Array:
    """x after the least change on its support that fits the weakened directions, which are known very well."""
    if not shared:
        return x
    r, moves = term.at(x).r, [term.gradient(u) * (x != 0) for u in shared]
    steps = np.linalg.lstsq([[dot(v, w) for v in moves] for w in moves], [dot(u, r) for u in shared], rcond=1e-6)[0]
    moved = x - steps @ np.array(moves)
    moved = np.maximum(moved, 0) if nonneg else moved
    return moved if term.at(moved).rr < 1.2 * dot(r, r) else x  # A support may have little to do with them.


def _share(pruned: Pruned, lasso: Point, size: int) -> float:
    risk = lasso.risk * (1 + 2.5 * math.sqrt(2 / max(size - lasso.df, 1)))  # It was picked for being low.
    used = np.count_nonzero(pruned.x) * pruned.x.itemsize / 8 / size
    worse = pruned.variance / (1 - used) / risk
    return float(np.interp(pruned.faint, _FAINT, _SHARE) * np.interp(math.log(worse), np.log(_WORSE), (1, 0)))


def _doubt(found: Found, unexplained: float, misfit: float, size: int) -> str:
    """`misfit` is a multiple of the noise that was given."""
    if misfit > _CONTRADICTS or (misfit < 1 / _CONTRADICTS and size - found.best.df > 30):
        cause = _TOO_SMALL if misfit > 1 else "noise is probably too large"
        return f"the misfit is {misfit:.2g} times what the given noise would leave: {cause}"
    if found.held_back:
        return (
            "a closer fit needs large entries that cancel, as when the noise is not white or A is inexact: "
            "x is the last stable fit, and may be rough; compare it with others from recover_path"
        )
    if unexplained > _UNEXPLAINED and (found.best.df > _USED * size or unexplained > 0.8):
        return (
            f"x would predict only {max(1 - unexplained, 0):.0%} of the energy of held-out measurements, and is "
            "probably poor: b may be too short or too noisy, or x may not be sparse (try a basis)"
        )
    return ""
