"""A changing selection of a matrix's columns, scaled to norms of about 1, with their Gram matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import Array
from ._loops import combine_rows, gather_columns

_MAX_GRAM = 4096  # columns; 128 MiB

Scaling = Callable[[Array, Array], Array]  # from the norms and the indices of some columns, what to divide them by


class Columns:
    """`rows` holds the columns `indices` of a sparse matrix as its rows, divided by `norms`.

    The leading block of `gram` is rows · rowsᴴ. It is None where products with `rows` are the cheaper way.
    """

    def __init__(self, matrix: Any, scaling: Scaling) -> None:
        self._matrix, self._scaling = matrix, scaling
        self.indices, self.norms = np.empty(0, dtype=np.intp), np.empty(0)
        self.rows: Any = np.empty((0, matrix.shape[0]), dtype=matrix.dtype)
        self.gram: Array | None = None
        self._with_gram = True

    def update(self, keep: Array, new: Array, with_gram: bool = True) -> float:
        """Keep the columns where `keep` is true, and add `new` behind them. Returns the multiply-adds spent."""
        old = int(np.count_nonzero(keep))
        size = old + new.size
        if old == size == keep.size and with_gram == self._with_gram:
            return 0.0
        self._with_gram = with_gram
        # The last columns move into the places that fall free, so that nothing else is copied.
        holes, movers = np.flatnonzero(~keep[:old]), old + np.flatnonzero(keep[old:])
        self.indices[holes], self.norms[holes] = self.indices[movers], self.norms[movers]
        self.indices = np.concatenate([self.indices[:old], new])
        self._load(holes, movers, old)
        if not with_gram or size > _MAX_GRAM or size * size > 20 * self.rows.size + 500_000:
            self.gram = None
            return 0.0
        if self.gram is None:
            self.gram, old = np.empty((0, 0), dtype=self._matrix.dtype), 0
        else:
            self.gram[holes, : keep.size] = self.gram[movers, : keep.size]
            self.gram[:old, holes] = self.gram[:old, movers]
        if size > len(self.gram):
            gram = np.empty((self._capacity(size) | 1,) * 2, dtype=self.gram.dtype)  # Odd strides spare the cache.
            gram[:old, :old] = self.gram[:old, :old]
            self.gram = gram
        added = self.rows[old:]
        self._inner(added, self.rows[:old], self.gram[old:size, :old])
        self._inner(added, added, self.gram[old:size, old:size])
        self.gram[:old, old:size] = self.gram[old:size, :old].conj().T
        return added.size * (size + old) / 2

    def combine(self, x: Array) -> Array:
        """The sum of the scaled columns, weighted by x or by each of its columns."""
        return self.rows.T @ x

    def _capacity(self, size: int) -> int:
        m, n = self._matrix.shape
        return min(n, max(3 * size // 2, min(m, 4 * size) + 100))

    def _load(self, holes: Array, movers: Array, old: int) -> None:
        """Bring `rows` and `norms` in line with `indices`, of which the first `old` were there before."""
        rows = self._matrix[:, self.indices].T
        owners = np.arange(self.indices.size).repeat(np.diff(rows.indptr))
        energies = np.bincount(owners, (rows.data * rows.data.conj()).real, self.indices.size)
        self.norms = self._divisors(np.sqrt(energies), self.indices)
        rows.data = rows.data / self.norms[owners]
        self.rows = rows

    def _divisors(self, norms: Array, indices: Array) -> Array:
        scales = self._scaling(norms, indices)
        return np.where(scales > 0, scales, 1.0)

    def _inner(self, a: Any, b: Any, out: Array) -> None:
        out[:] = (a @ b.conj().T).toarray()


class DenseColumns(Columns):
    """The same for an array, with `rows` in a buffer that is reused."""

    def __init__(self, matrix: Array, scaling: Scaling) -> None:
        super().__init__(matrix, scaling)
        self._buffer = self.rows

    def combine(self, x: Array) -> Array:
        return combine_rows(self._buffer, x, self._buffer.shape[1]) if x.ndim == 1 else (x.T @ self.rows).T

    def _load(self, holes: Array, movers: Array, old: int) -> None:
        self._buffer[holes] = self._buffer[movers]
        size, new = self.indices.size, self.indices[old:]
        if size > len(self._buffer):
            buffer = np.empty((self._capacity(2 * size), self._buffer.shape[1]), dtype=self._buffer.dtype)
            buffer[:old] = self._buffer[:old]
            self._buffer = buffer
        self.rows = self._buffer[:size]
        gather_columns(self._matrix, new, self.rows[old:])
        added = self.rows[old:].view(float)
        norms = self._divisors(np.sqrt(np.vecdot(added, added)), new)
        added *= (1 / norms)[:, None]
        self.norms = np.concatenate([self.norms[:old], norms])

    def _inner(self, a: Array, b: Array, out: Array) -> None:
        np.matmul(a, b.conj().T, out=out)
