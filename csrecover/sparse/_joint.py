"""Several right-hand sides as one."""

from functools import cached_property

import numpy as np

from .._checks import Array
from ..operators._linear_map import LinearMap


class JointMap(LinearMap):
    """X ↦ A X for X of `width` columns, with X and A X flattened row by row. Each column counts as one product."""

    def __init__(self, single: LinearMap, width: int) -> None:
        super().__init__((single.shape[0] * width, single.shape[1] * width))
        self.single, self.width, self.count = single, width, single.count

    @property
    def is_complex(self) -> bool:
        return self.single.is_complex

    @cached_property
    def column_energy(self) -> float:
        return self.single.column_energy

    def require_finite(self, name: str) -> None:
        self.single.require_finite(name)

    def columns(self, indices: Array) -> Array:
        rows, place = np.unique(indices // self.width, return_inverse=True)
        distinct = self.single.columns(rows)
        out = np.zeros((len(distinct), self.width, indices.size), dtype=distinct.dtype)
        out[:, indices % self.width, np.arange(indices.size)] = distinct[:, place]
        return out.reshape(-1, indices.size)

    def _forward(self, x: Array) -> Array:
        return self._flat(self.single.forward_each(x.reshape(-1, self.width).T))

    def _adjoint(self, y: Array) -> Array:
        rows, matrix = y.reshape(-1, self.width).T, self.single.matrix
        if isinstance(matrix, np.ndarray) and matrix.dtype == y.dtype:
            return self._flat((rows.conj() @ matrix).conj())  # BLAS is twice as fast this way round.
        return self._flat(self.single.adjoint_each(rows))

    def _flat(self, rows: Array) -> Array:
        self.count += self.width - 1
        self.single_precision, self.real_linear = self.single.single_precision, self.single.real_linear
        return rows.T.ravel()


def unjoined(A: LinearMap) -> tuple[LinearMap, int]:
    """The map that acts on each right-hand side, and their number."""
    return (A.single, A.width) if isinstance(A, JointMap) else (A, 1)


def fewest_snapshots(columns: Array, is_real: bool) -> tuple[Array, Array | None]:
    """The rows of `columns` as mixtures, with orthonormal coefficients, of no more than b has rows; and the mixing.

    Mixing changes neither ‖AX − B‖ nor the norms of the rows of X, so the joint problem stays the same. It `is_real`
    for an operator, which may be linear over the reals only.
    """
    flat = np.ascontiguousarray(columns).view(float) if is_real else columns
    if len(flat) <= flat.shape[1]:
        return columns, None
    Q, R = np.linalg.qr(flat)
    return np.ascontiguousarray(R).view(columns.dtype), Q.T
