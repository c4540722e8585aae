"""Compiled passes over memory.

An image of any dimension is seen here as lines along its last axis, and its coefficients are indexed by line, band
and position. Three habits let the loops vectorise: indices are unsigned, which spares Numba's test for negative
ones; filter offsets come as tuples, whose length is known to the compiler; and no loop reads and writes different
parts of one array.
"""

from typing import Any

import numba

from ..._checks import Array
from ..._jit import compiled

uintp: Any = numba.uintp


@compiled
def frame_step(x: Array, out: Array, state: Any, bank: Any, scratch: Any, alpha: Any, start: int, stop: int) -> float:
    """One step on the frame coefficients of lines `start` to `stop`. Returns Σ mu G² before the step.

        G = soft(p, limit) − W x,    p ← p − alpha G,    out += Wᵀ mu (2 soft(p, limit) − p)

    W is a separable periodic filter bank without its first (low-pass) band. For line l it combines the lines
    ``neighbours[l, rows]`` by each row of `across`, then filters by each row of `along` at the offsets `taps`.
    """
    p, limit, mu = state
    neighbours, rows, across, taps, along = bank
    window, mixed, reflected, sums = scratch
    n, reach = uintp(x.shape[1]), uintp(taps[len(taps) - 1])
    zero = alpha - alpha
    total = 0.0
    for line in range(start, stop):
        for j in range(len(rows)):
            source = neighbours[line, j]
            for i in range(n):
                window[j, i] = x[source, i]
        for a in range(across.shape[0]):
            for i in range(n):
                value = zero
                for j in range(len(rows)):
                    value += across[a, j] * window[j, i]
                mixed[i] = value
            for i in range(reach):
                mixed[n + i] = mixed[i]
            for i in range(n):
                sums[a, i] = zero
            for b in range(a == 0, along.shape[0]):
                band = a * along.shape[0] + b - 1
                squares, weight = zero, mu[band]
                for i in range(n):
                    value, t = p[line, band, i], limit[line, band, i]
                    G = value - min(max(value, -t), t)
                    for j in range(len(taps)):
                        G -= along[b, j] * mixed[i + uintp(taps[j])]
                    squares += G * G
                    value -= alpha * G
                    p[line, band, i] = value
                    clipped = min(max(value, -t), t)
                    reflected[reach + i] = weight * (value - clipped - clipped)
                total += weight * squares
                for i in range(reach):
                    back = reach - i - uintp(1)
                    reflected[back] = reflected[back + n]
                for i in range(n):
                    value = sums[a, i]
                    for j in range(len(taps)):
                        value += along[b, j] * reflected[i + (reach - uintp(taps[j]))]
                    sums[a, i] = value
        for j in range(len(rows)):
            target = neighbours[line, j]
            for a in range(across.shape[0]):
                factor = across[a, j]
                for i in range(n):
                    out[target, i] += factor * sums[a, i]
    return total


@compiled
def magnitudes(p: Array, limit: Array, shares: Array, part: Any, out: Array, start: int, stop: int) -> None:
    """out = Σₖ shares[k] (|p[k]| − part · min(|p[k]|, limit[k])) over the channels k, on lines `start` to `stop`.

    With part = 1 each term is |soft(p, limit)|.
    """
    n = uintp(p.shape[3])
    zero = shares[0] - shares[0]
    for line in range(start, stop):
        for band in range(p.shape[2]):
            for i in range(n):
                out[line, band, i] = zero
            for k in range(p.shape[0]):
                share = shares[k]
                if share == 0:
                    continue
                for i in range(n):
                    size = abs(p[k, line, band, i])
                    out[line, band, i] += share * (size - part * min(size, limit[k, line, band, i]))


@compiled
def reweight(
    size: Array, p: Array, limit: Array, around: Array, rule: Any, scratch: Any, start: int, stop: int
) -> None:
    """New thresholds from the magnitudes `size` near each coefficient, on lines `start` to `stop`.

        m = max(0, mixing · (sum of size over the lines around[l] and three positions) − own · size)
        limit ← top / (m + floor)

    `mixing` is a matrix over the bands. p moves with its threshold, so that soft(p, limit) stays as it was.
    """
    mixing, own, top, floor = rule
    column, local, total = scratch
    n, one = uintp(p.shape[2]), uintp(1)
    zero = own - own
    for line in range(start, stop):
        for band in range(p.shape[1]):
            for i in range(n):
                column[i + one] = zero
            for j in range(around.shape[1]):
                source = around[line, j]
                for i in range(n):
                    column[i + one] += size[source, band, i]
            column[0], column[n + one] = column[n], column[1]
            for i in range(n):
                local[band, i] = column[i] + column[i + one] + column[i + one + one]
        for band in range(p.shape[1]):
            for i in range(n):
                total[i] = -own * size[line, band, i]
            for other in range(p.shape[1]):
                share = mixing[band, other]
                if share != 0:
                    for i in range(n):
                        total[i] += share * local[other, i]
            high, low = top[band], floor[band]
            for i in range(n):
                value, old = p[line, band, i], limit[line, band, i]
                new = high / (max(total[i], zero) + low)
                clipped = min(max(value, -old), old)
                p[line, band, i] = value - clipped + clipped * (new / old)
                limit[line, band, i] = new
