"""Explicit matrices: DPPM on a small, growing set of columns, checked against all of them between rounds."""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from ..._blas import one_blas_thread
from ..._checks import Array
from ...monotone import Monitor
from ...operators._linear_map import MatrixMap
from .._joint import JointMap, unjoined
from ..lasso._data_term import Fit, Gram, Products
from ..lasso._lasso import Lasso
from ..methods._accelerated import accelerated
from ..methods._solver import Patience, Pilot, Solver
from ..penalties._groups import Groups
from ._columns import Columns, DenseColumns
from ._direct import NEWTON_STEPS, newton_on_support, solve_on_support

_FALL = 0.15  # continuation, from round to round
_GROWTH = 0.6  # the share of the support that a round may add, if that is more than `_least_added`
_JOIN, _STAY = 0.9, 0.8  # |g|/w, as a share of lam, at which a column joins the set or stays in it
# The norms of groups scatter less than single entries, so for them both margins shrink as 1/√size.
_ROUGH = 0.1  # the reduction of the gap that is asked of a round while the set is incomplete
_STEERED_ROUNDS = 8
_MOST_NEWTON = 3000  # real unknowns in a direct solve for groups
# Iterations before a Gram matrix. Short runs do not repay it if A is sparse, or if a ridge spreads the support.
_WITHOUT_GRAM = 80


class WorkingSetSolver(Solver):
    """Work on the set is counted in `nprod` as the share of a full product that its multiply-adds make up.

    A group's columns join and leave together. With several right-hand sides, a column has `_width` entries of x.
    """

    has_rounds = True

    def __init__(self, term: Products, lasso: Lasso, method: str, monitor: Monitor) -> None:
        super().__init__(term, lasso, method, monitor)
        single, self._width = unjoined(term.A)
        dense = isinstance(single.matrix, np.ndarray)
        self._added = _least_added(*single.shape, dense, lasso.ridge is not None)
        self._columns = (DenseColumns if dense else Columns)(single.matrix, partial(_scales, lasso, self._width))
        self._entries = max(single.matrix.size, 1)
        size = lasso.w.size / lasso.penalty.part_weights.size
        self._grouped = isinstance(lasso.penalty, Groups)
        self.steerable = self._grouped  # Single entries have a cheap direct solve, with which secants are faster.
        self._join, self._stay = (1 - (1 - share) / math.sqrt(size) for share in (_JOIN, _STAY))
        self._gram_from = 0 if dense and lasso.ridge is None else monitor.nit + _WITHOUT_GRAM
        with np.errstate(divide="ignore"):
            self._inverse_w = np.minimum(1 / lasso.penalty.part_weights, 1e150)

    def solve(self, fit: Fit, lam: float, tol: float) -> Fit:
        found = self.observe(fit, lam)
        self.lasso.aim(lam)
        best, least = fit, found.objective
        stage, patience = np.inf, Patience(10)
        while found.gap > tol and not self.gives_up(fit):
            stage = min(stage, max(lam, _FALL * found.ratio)) if lam else 0.0
            missing = self._select(fit, stage)
            fit = self._round(fit, stage, 0.3 * tol, _ROUGH if missing or stage > lam else 0.0)
            found = self.observe(fit, lam)
            if found.objective < least:
                best, least = fit, found.objective
            if patience.exhausted(found):
                break
        return fit if found.gap <= tol or self._watch(fit) else best

    def steer(self, fit: Fit, lam: float, pilots: Callable[[], Pilot]) -> tuple[Fit, float]:
        """Each round has a pilot of its own. It is cut short if the set is incomplete, or lam leaves it behind."""
        for _ in range(_STEERED_ROUNDS):
            self.lasso.aim(lam)
            if self.gives_up(fit) or pilots()(fit, self.observe(fit, lam), lam) is None:
                break
            missing, lowest, pilot = self._select(fit, lam), self._stay * lam, pilots()
            lasso, end = self._restrict(fit, lam)
            rough = _ROUGH * lasso.certify(end, lam).gap
            for end in islice(self.monitor.follow(accelerated(lasso, end), self._estimate), 1, None):  # noqa: B020
                found = lasso.certify(end, lam)
                following = pilot(end, found, lam)
                if following is None or ((missing or lam < lowest) and found.gap <= rough):
                    break
                lasso.lam = lam = following
                lasso.aim(lam)
            fit = self._extend(lasso, end, lam)
        return fit, lam

    def tidy(self, fit: Fit, lam: float, converged: bool) -> Fit:
        return fit  # Each round ends on exact zeros and a fresh residual.

    def _select(self, fit: Fit, lam: float) -> bool:
        """Bring in the columns with the largest |g|/w, and let idle ones go. True if the set is far from complete."""
        columns, penalty = self._columns, self.lasso.penalty
        parts = penalty.pull(fit.g) * self._inverse_w
        score, support = (penalty.spread(values)[:: self._width] for values in (parts, penalty.sizes(fit.x) > 0))
        score[support] = np.inf
        count = int(np.count_nonzero(support))
        keep = score[columns.indices] > self._stay * lam
        score[columns.indices] = 0
        new = np.flatnonzero(score > self._join * lam)
        missing = int(np.count_nonzero(score[new] > lam))
        room = max(self._added, int(_GROWTH * count)) + count - int(np.count_nonzero(support[columns.indices]))
        if new.size > room:
            new = self._whole(new[np.argpartition(score[new], -room)[-room:]])
        if not missing:
            keep, new = np.ones_like(keep), new[:0]
        self.term.A.count += columns.update(keep, new, self.monitor.nit >= self._gram_from) / self._entries
        # Where a full product costs far more than iterating on the set, a round is solved as if it were the last.
        return missing > max(0.02, 0.003 * self._entries / max(count, 1) ** 2) * count

    def _round(self, fit: Fit, lam: float, tol: float, reduction: float) -> Fit:
        """Solve on the set until its gap is at most `tol`, or `reduction` times what it was."""
        lasso, start = self._restrict(fit, lam)
        with one_blas_thread():  # Even where the full products have more.
            end = self._iterate(lasso, start, lam, max(tol, reduction and reduction * lasso.certify(start, lam).gap))
        return self._extend(lasso, end, lam)

    def _restrict(self, fit: Fit, lam: float) -> tuple[Lasso, Fit]:
        """The problem on the set, and `fit` in its terms."""
        columns, term, width = self._columns, self.term, self._width
        entries, scales = self._unknowns()
        start = Fit(fit.x[entries] * scales, fit.g[entries] / scales, fit.rr, fit.r)
        if columns.gram is None:
            part = MatrixMap(columns.rows.T) if width == 1 else JointMap(MatrixMap(columns.rows.T), width)
            small: Gram | Products = Products(part, term.b, term.dtype, 1.0)
        else:
            small = Gram(columns.gram, start, term.bb, width)
        return self.lasso.restricted(small, entries, scales, lam), start

    def _extend(self, lasso: Lasso, end: Fit, lam: float) -> Fit:
        """From a point of the problem on the set to one of the whole, with exact zeros and a fresh residual."""
        columns, term, width, small = self._columns, self.term, self._width, lasso.term
        assert isinstance(small, Gram | Products)
        x = np.where(lasso.step(end, lam, min(lasso.gamma, 1.0)) == 0, 0, end.x)
        work = small.work if isinstance(small, Gram) else small.A.count * columns.rows.size
        term.A.count += (work + width * columns.rows.size) / self._entries
        image = columns.combine(x if width == 1 else x.reshape(-1, width))
        return term.with_residual(self._expand(x), image.ravel() - term.b)

    def _iterate(self, lasso: Lasso, fit: Fit, lam: float, tol: float) -> Fit:
        """DPPM, with a direct solve on the support whenever iterating on looks dearer."""
        gram = lasso.term if isinstance(lasso.term, Gram) and (lasso.penalty.splits or self._grouped) else None
        direct = newton_on_support if self._grouped else solve_on_support
        patience, solves = Patience(100), Patience(3)
        while not self.monitor.halted:
            states = self.monitor.follow(accelerated(lasso, fit), self._estimate)
            first = lasso.certify(next(states), lam).gap
            for steps, fit in enumerate(states, start=1):
                found = lasso.certify(fit, lam)
                if found.gap <= tol or patience.exhausted(found) or self.monitor.nit == self._gram_from:
                    return fit
                gained, wanted = found.gap / max(first, 1e-16), tol / found.gap
                if gram is not None and _direct_pays(self._price(fit), steps, gained, wanted):
                    break
            else:
                return fit
            solved = direct(lasso, gram, fit, lam)
            after = lasso.certify(solved, lam)
            if after.objective <= found.objective or after.gap < found.gap:
                *_, fit = self.monitor.follow((fit, solved), self._estimate)  # It counts as an iteration.
                found = lasso.certify(fit, lam)
            if found.gap <= tol or solves.exhausted(found):
                break
        return fit

    def _price(self, fit: Fit) -> float:
        """Of a direct solve, in iterations; fitted to timings."""
        k = int(np.count_nonzero(fit.x))
        iteration = 1e5 + k * fit.x.size / self._width
        if not self._grouped:
            return 1.5 * (3e5 + k * k * (20 + k / 15)) / iteration
        k *= fit.x.itemsize // 8
        return NEWTON_STEPS * (5e5 + k * k * (100 + k / 15)) / iteration if k <= _MOST_NEWTON else math.inf

    def _estimate(self, fit: Fit) -> Array:
        return self._expand(fit.x)

    def _expand(self, x: Array) -> Array:
        full = np.zeros(self.term.size, dtype=x.dtype)
        entries, scales = self._unknowns()
        full[entries] = x / scales
        return full

    def _unknowns(self) -> tuple[Array, Array]:
        """The entries of x that the set's columns bear, and their scales."""
        indices, norms, width = self._columns.indices, self._columns.norms, self._width
        if width == 1:
            return indices, norms
        return (width * indices[:, None] + np.arange(width)).ravel(), norms.repeat(width)

    def _whole(self, indices: Array) -> Array:
        """These columns and the rest of their groups, in order."""
        penalty, chosen = self.lasso.penalty, np.zeros(self.term.size)
        chosen[indices * self._width] = 1
        return np.flatnonzero(penalty.spread(penalty.sizes(chosen) > 0)[:: self._width])


def _least_added(m: int, n: int, dense: bool, ridge: bool) -> int:
    """Columns a round. Without a ridge, too many for the rows overfit, and the direct solve drops them one by one.

    Sparse columns are so cheap that the full products set the pace, so they join in larger numbers.
    """
    cheap = 100 if dense else max(100, n // 50)
    return cheap if ridge else min(cheap, max(30, m // 4))


def _scales(lasso: Lasso, width: int, norms: Array, indices: Array) -> Array:
    """One scale for each group, which keeps its penalty a norm. The ridge counts as part of a column."""
    norms = norms if lasso.ridge is None else np.sqrt(norms**2 + lasso.ridge[indices * width])
    return lasso.penalty.pool(norms, indices * width)


def _direct_pays(price: float, steps: int, gained: float, wanted: float) -> bool:
    """Whether to solve directly, after `steps` iterations have cut the gap by `gained` and `wanted` remains."""
    remaining = steps * math.log(max(wanted, 1e-16)) / math.log(min(gained, 0.999))
    return steps >= 3 and (steps >= 3 * price or (steps >= 0.3 * price and remaining >= 2 * price))
