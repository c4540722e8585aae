"""Passes over the working set's columns, its Gram matrix and a Cholesky factor of that.

Arrays that fit in the cache are left to NumPy, which is as quick there, so that small problems compile less.
"""

import math

import numpy as np

from ..._checks import Array
from ..._jit import compiled

_CACHED = 2**17  # entries


def combine_rows(rows: Array, weights: Array, width: int) -> Array:
    """weights @ rows[: weights.size, :width]."""
    if weights.size * width <= _CACHED:
        return weights @ rows[: weights.size, :width]
    out = np.zeros(width, dtype=weights.dtype)
    _add_rows(rows, weights, weights.nonzero()[0], out)
    return out


def gather_columns(matrix: Array, indices: Array, out: Array) -> None:
    """out = matrix[:, indices].T."""
    if matrix.flags.f_contiguous:
        np.take(matrix.T, indices, axis=0, out=out, mode="clip")
    elif matrix.size <= 2 * _CACHED:
        out[:] = matrix.take(indices, axis=1).T
    else:
        _gather_columns(matrix, indices, out)


@compiled
def step_to_zero(R: Array, x: Array, half: Array, back: Array, bounded: Array) -> bool:
    """Subtract `back` from x, or as much of it as brings a `bounded` entry to zero. Returns whether one came there.

    Rᵀ `half` is the slope, and stays so. That entry's slope becomes 0, and its row and column of RᵀR those of the
    identity, so that no later step moves it.
    """
    size, step, j = x.size, 1.0, -1
    for i in range(size):
        if bounded[i] & (x[i] * (x[i] - step * back[i]) < 0):
            step, j = x[i] / back[i], i
    for i in range(size):
        x[i] -= step * back[i]
        half[i] *= 1 - step
        if j >= 0:
            R[i, j] = i == j
    if j < 0:
        return False
    for i in range(j + 1, size):  # Givens rotations of row j into each row below it.
        length = math.hypot(R[i, i], R[j, i])
        c, s = R[i, i] / length, R[j, i] / length
        for column in range(i, size):
            k = np.uint64(column)
            upper, lower = R[i, k], R[j, k]
            R[i, k] = c * upper + s * lower
            R[j, k] = c * lower - s * upper
        half[i], half[j] = c * half[i] + s * half[j], c * half[j] - s * half[i]
        R[j, i] = 0.0
    x[j] = half[j] = 0.0
    return True


@compiled
def _add_rows(rows: Array, weights: Array, used: Array, out: Array) -> None:
    """Four at a time, which spares passes over `out`."""
    whole = used.size - used.size % 4
    for k in range(0, whole, 4):
        a, b, c, d = used[k], used[k + 1], used[k + 2], used[k + 3]
        wa, wb, wc, wd = weights[a], weights[b], weights[c], weights[d]
        for j in range(out.size):
            out[j] += wa * rows[a, j] + wb * rows[b, j] + wc * rows[c, j] + wd * rows[d, j]
    for k in range(whole, used.size):
        a, wa = used[k], weights[used[k]]
        for j in range(out.size):
            out[j] += wa * rows[a, j]


@compiled
def _gather_columns(matrix: Array, indices: Array, out: Array) -> None:
    """Eight rows at a time, so that each write fills a cache line."""
    m = len(matrix)
    for top in range(0, m - 7, 8):
        for k in range(indices.size):
            j = np.uint64(indices[k])
            for i in range(8):
                out[k, np.uint64(top + i)] = matrix[np.uint64(top + i), j]
    for i in range(m - m % 8, m):
        for k in range(indices.size):
            out[k, i] = matrix[i, indices[k]]
