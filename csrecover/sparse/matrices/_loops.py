"""Compiled passes over the working set's columns, its Gram matrix and a Cholesky factor of that."""

import math

import numpy as np

from ..._checks import Array
from ..._jit import compiled


@compiled
def combine_rows(rows: Array, weights: Array, width: int) -> Array:
    """weights @ rows[: weights.size, :width], reading only the rows whose weight is not zero."""
    out = np.zeros(width, dtype=weights.dtype)
    used = np.flatnonzero(weights)
    for k in range(0, used.size - 3, 4):
        a, b, c, d = rows[used[k]], rows[used[k + 1]], rows[used[k + 2]], rows[used[k + 3]]
        wa, wb, wc, wd = weights[used[k]], weights[used[k + 1]], weights[used[k + 2]], weights[used[k + 3]]
        for j in range(out.size):
            out[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
    for i in used[used.size - used.size % 4 :]:
        a, wa = rows[i], weights[i]
        for j in range(out.size):
            out[j] += wa * a[j]
    return out


@compiled
def gather_columns(matrix: Array, indices: Array, out: Array) -> None:
    """out = matrix[:, indices].T, eight rows at a time so that each write fills a cache line."""
    m = len(matrix)
    for top in range(0, m - 7, 8):
        for k in range(indices.size):
            j = np.uint64(indices[k])
            for i in range(8):
                out[k, np.uint64(top + i)] = matrix[np.uint64(top + i), j]
    for i in range(m - m % 8, m):
        for k in range(indices.size):
            out[k, i] = matrix[i, indices[k]]


@compiled
def row_norms(rows: Array) -> Array:
    norms = np.empty(len(rows))
    for k in range(len(rows)):
        row, total = rows[k], 0.0
        for j in range(row.size):
            total += (row[j] * row[j].conjugate()).real
        norms[k] = math.sqrt(total)
    return norms


@compiled
def divide_rows(rows: Array, divisors: Array) -> None:
    for k in range(len(rows)):
        row, factor = rows[k], 1 / divisors[k]
        for j in range(row.size):
            row[j] *= factor


@compiled
def move_entries(H: Array, holes: Array, movers: Array, size: int) -> None:
    """In the leading size × size block, copy the rows and the columns `movers` to `holes`."""
    for k in range(holes.size):
        target, source = H[holes[k]], H[movers[k]]
        for j in range(size):
            target[j] = source[j]
    for i in range(size):
        for k in range(holes.size):
            H[i, holes[k]] = H[i, movers[k]]


@compiled
def mirror(H: Array, old: int, size: int) -> None:
    """H[:old, old:size] = H[old:size, :old]ᴴ."""
    for left in range(old, size, 32):
        for i in range(old):
            for j in range(left, min(left + 32, size)):
                H[i, np.uint64(j)] = H[np.uint64(j), i].conjugate()


@compiled
def submatrix(H: Array, indices: Array) -> Array:
    """The rows and columns `indices` of H."""
    out = np.empty((indices.size, indices.size))
    for i in range(indices.size):
        row = H[indices[i]]
        for j in range(indices.size):
            out[i, j] = row[np.uint64(indices[j])]
    return out


@compiled
def descend(R: Array, x: Array, slope: Array, bounded: Array) -> Array:
    """Newton steps for the Hessian RᵀR, each cut at the first `bounded` entry to reach zero, which then leaves.

    All arguments are overwritten.
    """
    k = x.size
    place, d = np.arange(k), np.empty(k)
    while k:
        _newton(R, slope, d, k)
        step, leaving = 1.0, -1
        for i in range(k):
            if bounded[place[i]] and x[place[i]] * (x[place[i]] + step * d[i]) < 0:
                step, leaving = -x[place[i]] / d[i], i
        for i in range(k):
            x[place[i]] += step * d[i]
            slope[i] *= 1 - step
        if leaving < 0:
            break
        x[place[leaving]] = 0.0
        _drop_column(R, leaving, k)
        k -= 1
        for i in range(leaving, k):
            place[i], slope[i] = place[i + 1], slope[i + 1]
    return x


@compiled
def _newton(R: Array, slope: Array, d: Array, k: int) -> None:
    """d = −(RᵀR)⁻¹ slope on the leading k entries."""
    for i in range(k):
        d[i] = -slope[i]
    for i in range(k):
        d[i] /= R[i, i]
        row, rest, value = R[i, i + 1 : k], d[i + 1 : k], d[i]
        for j in range(row.size):
            rest[j] -= value * row[j]
    for i in range(k - 1, -1, -1):
        row, rest, value = R[i, i + 1 : k], d[i + 1 : k], d[i]
        for j in range(row.size):
            value -= row[j] * rest[j]
        d[i] = value / R[i, i]


@compiled
def _drop_column(R: Array, column: int, k: int) -> None:
    """Remove a column from the leading k × k triangle, and rotate what is left back into a triangle."""
    for i in range(k):
        row = R[i, max(column, i - 1) : k]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    for i in range(column, k - 1):
        upper, lower = R[i, i : k - 1], R[i + 1, i : k - 1]
        size = math.hypot(upper[0], lower[0])
        c, s = upper[0] / size, lower[0] / size
        for j in range(upper.size):
            upper[j], lower[j] = c * upper[j] + s * lower[j], c * lower[j] - s * upper[j]
