"""A changing selection of a matrix's columns, scaled to norms of about 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import Array
from . import _sparse_loops
from ._loops import combine_rows, gather_columns, scale_and_round

_LONG = 400  # rows, from which a copy in single precision pays

Scaling = Callable[[Array, Array], Array]  # from the norms and the indices of some columns, what to divide them by


class Columns(ABC):
    """B = matrix[:, indices] / norms.

    Costs are in the time of one multiply-add of a dense product with a vector, and come from timings.
    """

    def __init__(self, matrix: Any, scaling: Scaling) -> None:
        self.matrix, self._scaling = matrix, scaling
        self.indices, self.norms = np.empty(0, dtype=np.intp), np.empty(0)
        self.entries = 0  # of B

    def drop(self, holes: Array, movers: Array) -> None:
        """The columns at `movers` take the places `holes`."""
        self.indices[holes], self.norms[holes] = self.indices[movers], self.norms[movers]

    def extend(self, kept: int, new: Array) -> None:
        """Put the columns `new` behind the first `kept`."""
        self.indices = np.concatenate([self.indices[:kept], new])
        self.norms = np.concatenate([self.norms[:kept], self._load(kept, new)])

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """B x, for a vector or a matrix."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Bᴴ y, for a vector or a matrix."""

    def normal(self, x: Array, rounded: bool) -> Array:
        """Bᴴ B x. If `rounded`, single precision will do."""
        return self.adjoint(self.forward(x))

    @abstractmethod
    def inner(self, first: Array | slice, second: slice | None = None) -> Array:
        """B[:, first]ᵀ · conj B[:, second], as an array. `second` is `first` unless given."""

    @abstractmethod
    def normal_cost(self) -> float:
        """Of `normal` on a vector."""

    @abstractmethod
    def inner_cost(self, pairs: float) -> float:
        """Of the inner products of so many pairs of columns."""

    @abstractmethod
    def _load(self, kept: int, new: Array) -> Array:
        """Take in the columns `new`, which `indices` already ends with, and return what they are divided by."""

    def _divisors(self, energies: Array, indices: Array) -> Array:
        scales = self._scaling(np.sqrt(energies), indices)
        scales[scales == 0] = 1
        return scales


class DenseColumns(Columns):
    """Holds Bᵀ in a buffer that is reused."""

    def __init__(self, matrix: Array, scaling: Scaling) -> None:
        super().__init__(matrix, scaling)
        self._buffer = self._rows = np.empty((0, len(matrix)), dtype=matrix.dtype)
        self._is_real = matrix.dtype.kind == "f"

    def drop(self, holes: Array, movers: Array) -> None:
        super().drop(holes, movers)
        self._rows[holes] = self._rows.take(movers, axis=0)

    def forward(self, x: Array) -> Array:
        return combine_rows(self._rows, x) if x.ndim == 1 else (x.T @ self._rows).T

    def adjoint(self, y: Array) -> Array:
        return self._rows.dot(y) if self._is_real else self._rows.dot(y.conj()).conj()

    def inner(self, first: Array | slice, second: slice | None = None) -> Array:
        rows = self._rows[first]
        return rows @ (rows if second is None else self._rows[second]).conj().T

    def normal_cost(self) -> float:
        return 2 * self.entries

    def inner_cost(self, pairs: float) -> float:
        return 0.5 * pairs * len(self.matrix)

    def _load(self, kept: int, new: Array) -> Array:
        (m, n), size = self.matrix.shape, self.indices.size
        if size > len(self._buffer):
            self._buffer = np.empty((min(n, max(3 * size, min(m, 8 * size) + 100)), m), dtype=self.matrix.dtype)
            self._buffer[:kept] = self._rows[:kept]
        self._rows, self.entries = self._buffer[:size], size * m
        gather_columns(self.matrix, new, self._rows[kept:])
        added = self._rows[kept:].view(float)
        norms = self._divisors(np.vecdot(added, added), new)
        self._scale(kept, 1 / norms)
        return norms

    def _scale(self, kept: int, factors: Array) -> None:
        added = self._rows[kept:].view(float)
        added *= factors[:, None]


class ShadowedColumns(DenseColumns):
    """Real columns with a copy in single precision. Long products wait for memory, so it halves their time."""

    def __init__(self, matrix: Array, scaling: Scaling) -> None:
        super().__init__(matrix, scaling)
        self._shadow = np.empty((0, len(matrix)), dtype=np.float32)

    def drop(self, holes: Array, movers: Array) -> None:
        super().drop(holes, movers)
        self._shadow[holes] = self._shadow.take(movers, axis=0)

    def normal(self, x: Array, rounded: bool) -> Array:
        if not rounded:
            return super().normal(x, rounded)
        rows = self._shadow[: x.size]
        return rows.dot(combine_rows(rows, x.astype(np.float32))).astype(float)

    def normal_cost(self) -> float:
        return self.entries

    def _scale(self, kept: int, factors: Array) -> None:
        before = self._shadow
        if len(before) < len(self._buffer):
            self._shadow = np.empty(self._buffer.shape, dtype=np.float32)
            self._shadow[:kept] = before[:kept]
        scale_and_round(self._rows[kept:], factors, self._shadow[kept:])


class SparseColumns(Columns):
    """Holds the unscaled columns in CSC arrays of their own. Read where they lie, they would take twice as long."""

    def __init__(self, matrix: Any, scaling: Scaling) -> None:
        super().__init__(matrix, scaling)
        self._arrays = np.zeros(1, dtype=np.intp), matrix.indices[:0].copy(), matrix.data[:0].copy()

    def forward(self, x: Array) -> Array:
        if x.ndim == 2:
            return np.array([self.forward(column) for column in x.T]).T
        out = np.zeros(self.matrix.shape[0], dtype=x.dtype)
        _sparse_loops.add_columns(*self._arrays, x / self.norms, out)
        return out

    def adjoint(self, y: Array) -> Array:
        if y.ndim == 2:
            return np.array([self.adjoint(np.ascontiguousarray(column)) for column in y.T]).T
        _sparse_loops.correlate(*self._arrays, y, out := np.empty(self.indices.size, dtype=y.dtype))
        return out / self.norms

    def inner(self, first: Array | slice, second: slice | None = None) -> Array:
        other = first if second is None else second
        left = self.matrix[:, self.indices[first]]
        right = left if second is None else self.matrix[:, self.indices[second]]
        return (left.T @ right.conj(copy=False)).toarray() / self.norms[first, None] / self.norms[other]

    def normal_cost(self) -> float:
        return 16 * self.entries + 60 * self.indices.size

    def inner_cost(self, pairs: float) -> float:
        shared = (self.entries / max(self.indices.size, 1)) ** 2 / self.matrix.shape[0]  # rows, by two columns
        return 3e6 + pairs * (40 + 60 * shared)

    def _load(self, kept: int, new: Array) -> Array:
        matrix, indices = self.matrix, self.indices
        starts, energies = np.zeros(indices.size + 1, dtype=np.intp), np.empty(indices.size)
        (matrix.indptr[1:][indices] - matrix.indptr[indices]).cumsum(out=starts[1:])
        self.entries = int(starts[-1])
        rows, values = np.empty(self.entries, matrix.indices.dtype), np.empty(self.entries, matrix.dtype)
        _sparse_loops.gather(matrix.indptr, matrix.indices, matrix.data, indices, rows, values, energies)
        self._arrays = starts, rows, values
        return self._divisors(energies[kept:], new)


def columns_of(matrix: Any, scaling: Scaling, may_round: bool) -> Columns:
    """An empty selection from an array or a CSC matrix. `may_round` is for real vectors only."""
    if not isinstance(matrix, np.ndarray):
        return SparseColumns(matrix, scaling)
    return (ShadowedColumns if may_round and len(matrix) >= _LONG else DenseColumns)(matrix, scaling)
