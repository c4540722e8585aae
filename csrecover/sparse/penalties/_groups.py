"""The group penalty, Σ wⱼ‖xⱼ‖₂. Joint sparsity is the case in which each row of x is a group."""

from typing import Self

import numpy as np

from ..._checks import Array
from ..lasso import _loops as _entry_loops
from ..lasso._data_term import dot
from . import _group_loops as _loops
from ._penalty import Penalty


class Groups(Penalty):
    """`labels` numbers each entry's group from 0. Like complex entries, groups have no orthant, and shrink by norm."""

    def __init__(self, w: Array, nonneg: bool, labels: Array) -> None:
        self.w, self.nonneg = w, nonneg
        self._labels, self._runs = labels, _loops.find_runs(labels)
        self._members = np.zeros(labels.max(initial=-1) + 1, dtype=np.intp)  # one entry of each group
        self._members[self._runs[:, 2]] = self._runs[:, 0]
        self.part_weights = w.take(self._members)

    def sizes(self, x: Array) -> Array:
        return np.sqrt(_loops.squares(x, self._runs, self.part_weights.size))

    def spread(self, values: Array) -> Array:
        return values.take(self._labels)

    def pool(self, values: Array, entries: Array) -> Array:
        labels = self._labels[entries]
        return np.sqrt(np.bincount(labels, values**2)[labels] / np.bincount(labels)[labels])

    def restricted(self, entries: Array, scales: Array) -> Self:
        labels = self._labels[entries]
        renumbered = np.cumsum(np.bincount(labels) > 0) - 1
        return type(self)(self.w[entries] / scales, self.nonneg, renumbered[labels])

    def optimality(self, x: Array, g: Array, lam: float) -> tuple[float, float, float, float, float]:
        return _loops.optimality(x, g, self._runs, self.part_weights, lam, self.nonneg)

    def excess(self, x: Array, g: Array, ridge: Array, lam: float) -> float:
        over = np.maximum(self.pull(g) - lam * self.part_weights, 0)
        return dot(g, x) + 0.5 * dot(over, over / ridge.take(self._members))

    def shrink(self, x: Array, g: Array, lam: float, gamma: float) -> Array:
        return _loops.shrink_step(x, g, self._runs, self.part_weights, lam, gamma, self.nonneg)

    def conjugate(self, x: Array, p: Array, f: Array, d: Array, beta: float, gamma: float) -> tuple[Array, float]:
        if self.nonneg:  # Each entry then has a bound of its own.
            return _entry_loops.conjugate_direction(x, p, f, d, beta, gamma)
        return _loops.conjugate_direction(x, p, f, d, self._runs, self.part_weights.size, beta, gamma)

    def search(self, x: Array, g: Array, d: Array, lam: float, curvature: float, gamma: float) -> tuple[float, float]:
        lines = _loops.lines(x, d, self._runs, self.part_weights.size)
        limit = _loops.room(x, d) if self.nonneg else np.inf
        return _loops.exact_step(lines, self.part_weights, lam, dot(g, d), curvature, gamma, limit)
