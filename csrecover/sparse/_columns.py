"""A changing selection of a matrix's columns, scaled to norm 1, with their Gram matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array
from ._kernels import combine_rows

_MAX_GRAM = 4096  # columns; 128 MiB


class Columns:
    """`rows` holds the columns `indices` of the matrix as its rows, divided by `norms`.

    `gram` is rows · rowsᴴ, or None where products with `rows` are the cheaper way.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.indices, self.norms = np.empty(0, dtype=np.intp), np.empty(0)
        self.rows = self._gather(self.indices)[0]
        self.gram: Array | None = np.empty((0, 0), dtype=matrix.dtype)

    def update(self, keep: Array, new: Array) -> float:
        """Keep the positions `keep`, and add the columns `new` behind them. Returns the multiply-adds spent."""
        old, size = keep.size, keep.size + new.size
        if old == size == self.indices.size:
            return 0.0
        added, norms = self._gather(new)
        if sparse.issparse(added):
            self.rows = sparse.vstack([self.rows[keep], added], format="csr")
        else:
            rows = np.empty((size, added.shape[1]), dtype=added.dtype)
            np.take(self.rows, keep, axis=0, out=rows[:old], mode="clip")
            rows[old:] = added
            self.rows = rows
        self.indices, self.norms = np.concatenate([self.indices[keep], new]), np.concatenate([self.norms[keep], norms])
        if size > _MAX_GRAM or size * size > 20 * self.rows.size + 500_000:
            self.gram = None
            return 0.0
        gram = np.empty((size, size), dtype=added.dtype)
        if self.gram is None:
            old, added = 0, self.rows
        else:
            gram[:old, :old] = self.gram.take(keep, axis=0).take(keep, axis=1)
            gram[old:, :old] = _inner(added, self.rows[:old])
            gram[:old, old:] = gram[old:, :old].conj().T
        gram[old:, old:] = _inner(added, added)
        self.gram = gram
        return added.size * (size + old) / 2

    def combine(self, x: Array) -> Array:
        """The sum of the scaled columns, weighted by x."""
        return self.rows.T @ x if sparse.issparse(self.rows) else combine_rows(self.rows, x)

    def _gather(self, indices: Array) -> tuple[Any, Array]:
        if sparse.issparse(self._matrix):
            rows = self._matrix[:, indices].T
            norms = np.sqrt(abs(rows).power(2).sum(axis=1))
            norms[norms == 0] = 1
            return sparse.diags_array(1 / norms, shape=(indices.size,) * 2) @ rows, norms
        rows = self._matrix.T[indices] if self._matrix.flags.f_contiguous else self._matrix.take(indices, axis=1).T
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows.conj()).real)
        norms[norms == 0] = 1
        rows *= 1 / norms[:, None]
        return rows, norms


def _inner(a: Any, b: Any) -> Array:
    product = a @ b.conj().T
    return product.toarray() if sparse.issparse(product) else product
