"""Explicit matrices: DPPM on a small, growing set of columns, checked against all of them between rounds."""

import math

import numpy as np

from ..._checks import Array
from ...monotone import Monitor
from ...operators._linear_map import MatrixMap
from ..lasso._data_term import Fit, Gram, Products
from ..lasso._lasso import Lasso
from ..methods._accelerated import accelerated
from ..methods._solver import Patience, Solver
from ._columns import Columns, DenseColumns
from ._direct import solve_on_support

_FALL = 0.2  # continuation, from round to round
_ADDED = 100  # columns a round, or this share of the support if that is more:
_GROWTH = 0.6
_JOIN, _STAY = 0.9, 0.8  # |g|/w, as a share of lam, at which a column joins the set or stays in it
_ROUGH = 0.1  # the reduction of the gap that is asked of a round while the set is incomplete


class WorkingSetSolver(Solver):
    """Work on the set is counted in `nprod` as the share of a full product that its multiply-adds make up."""

    steerable = False

    def __init__(self, term: Products, w: Array, nonneg: bool, method: str, monitor: Monitor) -> None:
        super().__init__(term, w, nonneg, method, monitor)
        self._columns = (DenseColumns if isinstance(term.A.matrix, np.ndarray) else Columns)(term.A.matrix)
        self._entries = max(term.A.matrix.size, 1)
        with np.errstate(divide="ignore"):
            self._inverse_w = np.minimum(1 / w, 1e150)

    def solve(self, fit: Fit, lam: float, tol: float) -> Fit:
        found = self.observe(fit, lam)
        best, least = fit, found.objective
        stage, patience = np.inf, Patience(10)
        while found.gap > tol and not self.monitor.halted:
            stage = min(stage, max(lam, _FALL * found.ratio)) if lam else 0.0
            missing = self._select(fit, stage)
            fit = self._round(fit, stage, 0.3 * tol, _ROUGH if missing or stage > lam else 0.0)
            found = self.observe(fit, lam)
            if found.objective < least:
                best, least = fit, found.objective
            if patience.exhausted(found):
                break
        return fit if found.gap <= tol else best

    def tidy(self, fit: Fit, lam: float, converged: bool) -> Fit:
        return fit  # Each round ends on exact zeros and a fresh residual.

    def _select(self, fit: Fit, lam: float) -> bool:
        """Bring in the columns with the largest |g|/w, and let idle ones go. True if the set is far from complete."""
        columns = self._columns
        score = self.lasso.pull(fit) * self._inverse_w
        support = fit.x != 0
        score[support] = np.inf
        count = int(np.count_nonzero(support))
        keep = score[columns.indices] > _STAY * lam
        score[columns.indices] = 0
        new = np.flatnonzero(score > _JOIN * lam)
        missing = int(np.count_nonzero(score[new] > lam))
        room = max(_ADDED, int(_GROWTH * count)) + count - int(np.count_nonzero(support[columns.indices]))
        if new.size > room:
            new = np.sort(new[np.argpartition(score[new], -room)[-room:]])
        if not missing:
            keep, new = np.ones_like(keep), new[:0]
        self.term.A.count += columns.update(keep, new) / self._entries
        # Where a full product costs far more than iterating on the set, a round is solved as if it were the last.
        return missing > max(0.02, 0.003 * self._entries / max(count, 1) ** 2) * count

    def _round(self, fit: Fit, lam: float, tol: float, reduction: float) -> Fit:
        """Solve on the set until its gap is at most `tol`, or `reduction` times what it was."""
        columns, term = self._columns, self.term
        indices, norms = columns.indices, columns.norms
        start = Fit(fit.x[indices] * norms, fit.g[indices] / norms, fit.rr, fit.r)
        if columns.gram is None:
            part = MatrixMap(columns.rows.T)
            small: Gram | Products = Products(part, term.b, term.dtype, 1.0)
        else:
            small = Gram(columns.gram, start, term.bb)
        lasso = Lasso(small, self.lasso.w[indices] / norms, self.lasso.nonneg, 1.0, lam)
        end = self._iterate(lasso, start, lam, max(tol, reduction * lasso.certify(start, lam).gap))
        x = np.where(lasso.step(end, lam, min(lasso.gamma, 1.0)) == 0, 0, end.x)
        work = small.work if isinstance(small, Gram) else part.count * columns.rows.size
        term.A.count += (work + columns.rows.size) / self._entries
        return term.with_residual(self._expand(x), columns.combine(x) - term.b)

    def _iterate(self, lasso: Lasso, fit: Fit, lam: float, tol: float) -> Fit:
        """DPPM, with a direct solve on the support whenever iterating on looks dearer."""
        gram = lasso.term if isinstance(lasso.term, Gram) and lasso.term.dtype is float else None
        patience, solves = Patience(100), Patience(3)
        while not self.monitor.halted:
            states = self.monitor.follow(accelerated(lasso, fit), self._estimate)
            first = lasso.certify(next(states), lam).gap
            for steps, fit in enumerate(states, start=1):
                found = lasso.certify(fit, lam)
                if found.gap <= tol or patience.exhausted(found):
                    return fit
                if gram is not None and _direct_pays(fit, steps, found.gap / max(first, 1e-16), tol / found.gap):
                    break
            else:
                return fit
            solved = solve_on_support(lasso, gram, fit, lam)
            after = lasso.certify(solved, lam)
            if after.objective <= found.objective or after.gap < found.gap:
                *_, fit = self.monitor.follow((fit, solved), self._estimate)  # It counts as an iteration.
                found = lasso.certify(fit, lam)
            if found.gap <= tol or solves.exhausted(found):
                break
        return fit

    def _estimate(self, fit: Fit) -> Array:
        return self._expand(fit.x)

    def _expand(self, x: Array) -> Array:
        full = np.zeros(self.term.size, dtype=x.dtype)
        full[self._columns.indices] = x / self._columns.norms
        return full


def _direct_pays(fit: Fit, steps: int, gained: float, wanted: float) -> bool:
    """Whether to solve directly, after `steps` iterations have cut the gap by `gained` and `wanted` remains."""
    k = int(np.count_nonzero(fit.x))
    price = 1.5 * (3e5 + k * k * (20 + k / 15)) / (1e5 + k * fit.x.size)  # in iterations, fitted to timings
    remaining = steps * math.log(max(wanted, 1e-16)) / math.log(min(gained, 0.999))
    return steps >= 3 and (steps >= 3 * price or (steps >= 0.3 * price and remaining >= 2 * price))
