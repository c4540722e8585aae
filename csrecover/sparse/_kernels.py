"""Compiled passes over the vectors of the ℓ1 problem. The threshold of entry i is lam·w[i]."""

import math

import numpy as np

from .._checks import Array
from .._jit import kernel


@kernel
def optimality(x: Array, g: Array, w: Array, lam: float, nonneg: bool) -> tuple[float, float, float, float, float]:
    """Over the penalised entries Σ w|x|, max |g|/w, ⟨g, x⟩ and ‖x‖²; over the free ones ‖g‖².

    Under x ≥ 0, a gradient that presses an entry against its bound does not count.
    """
    penalty = ratio = gx = xx = free = 0.0
    for i in range(x.size):
        x2 = x[i].real ** 2 + x[i].imag ** 2
        g2 = g[i].real ** 2 + g[i].imag ** 2
        pull = 0.0 if nonneg and g[i].real > 0 else g2
        if lam * w[i] > 0:
            if pull > ratio * w[i] * w[i]:
                ratio = pull / (w[i] * w[i])
            penalty += w[i] * math.sqrt(x2)
            gx += g[i].real * x[i].real + g[i].imag * x[i].imag
            xx += x2
        else:
            free += g2 if x2 > 0 else pull
    return penalty, math.sqrt(ratio), gx, xx, free


@kernel
def orthant_step(x: Array, g: Array, w: Array, lam: float, gamma: float, nonneg: bool) -> Array:
    """z − F(z) at z = (x₊, x₋), folded back into one signed vector."""
    out = np.empty_like(x)
    for i in range(x.size):
        u = max(max(x[i], 0.0) - gamma * (lam * w[i] + g[i]), 0.0)
        v = max(max(-x[i], 0.0) - gamma * (lam * w[i] - g[i]), 0.0)
        out[i] = u if nonneg else u - v
    return out


@kernel
def shrink_step(x: Array, g: Array, w: Array, lam: float, gamma: float, nonneg: bool) -> Array:
    """shrink(x − γ g, γ lam w), by modulus."""
    out = np.empty_like(x)
    for i in range(x.size):
        z = x[i] - gamma * g[i]
        size, threshold = math.sqrt(z.real**2 + z.imag**2), gamma * lam * w[i]
        out[i] = z * (1 - threshold / size) if size > threshold and not (nonneg and z.real < 0) else 0
    return out


@kernel
def scaled_residual(x: Array, p: Array, gamma: float, f_before: Array, d: Array) -> tuple[Array, float, float, float]:
    """f = (x − p)/γ, with ‖f‖², ⟨f, f − f₋⟩ and ⟨f, d⟩."""
    f = np.empty_like(x)
    ff = fy = fd = 0.0
    for i in range(x.size):
        f[i] = (x[i] - p[i]) * (1 / gamma)
        conjugate = f[i].conjugate()
        ff += (conjugate * f[i]).real
        fy += (conjugate * (f[i] - f_before[i])).real
        fd += (conjugate * d[i]).real
    return f, ff, fy, fd


@kernel
def conjugate_direction(x: Array, p: Array, f: Array, d: Array, beta: float, gamma: float) -> tuple[Array, float]:
    """−f + β d on the entries where p ≠ 0, and ⟨f, that⟩. The step γ takes no entry past zero, away from p."""
    out = np.empty_like(x)
    slope = 0.0
    for i in range(x.size):
        step = beta * d[i] - f[i]
        stays = ((x[i] + gamma * step) * p[i].conjugate()).real > 0
        out[i] = step if stays else x[i] * (-1 / gamma)
        slope += (f[i].conjugate() * out[i]).real
    return out, slope


@kernel
def exact_step(
    x: Array, g: Array, d: Array, w: Array, lam: float, curvature: float, nonneg: bool
) -> tuple[float, float]:
    """The α ≥ 0 that minimises the objective along real d, and what it would be if no entry crossed zero.

    The derivative is linear in α, and jumps where an entry crosses zero. Its root is found by partitioning the
    crossings about a pivot, in linear expected time.
    """
    slope = 0.0
    for i in range(x.size):
        slope += g[i] * d[i] + lam * w[i] * (-abs(d[i]) if x[i] * d[i] < 0 else abs(d[i]))
    if not slope < 0:
        return 0.0, 0.0
    smooth = -slope / curvature
    at, jump = np.empty(x.size), np.empty(x.size)
    count = 0
    for i in range(x.size):
        at[count], jump[count] = -x[i] / d[i], math.inf if nonneg else 2 * lam * w[i] * abs(d[i])
        count += (x[i] * d[i] < 0) & (abs(x[i]) < smooth * abs(d[i]))
    while count:
        pivot = at[count // 2]
        below = tied = 0.0
        for k in range(count):
            below += jump[k] if at[k] < pivot else 0.0
            tied += jump[k] if at[k] == pivot else 0.0
        overshot = slope + below + curvature * pivot > 0
        if not overshot:
            slope += below + tied
            if slope + curvature * pivot >= 0:
                return pivot, smooth
        kept = 0
        for k in range(count):
            if at[k] < pivot if overshot else at[k] > pivot:
                at[kept], jump[kept] = at[k], jump[k]
                kept += 1
        count = kept
    return -slope / curvature, smooth


@kernel
def modulus_slope(x: Array, d: Array, w: Array, alpha: float) -> tuple[float, float]:
    """The first (from the right) and second derivatives in α of Σ w |x + α d|, for complex x."""
    first = second = 0.0
    for i in range(x.size):
        dd = d[i].real ** 2 + d[i].imag ** 2
        if dd > 0:
            z = x[i] + alpha * d[i]
            size = math.sqrt(z.real**2 + z.imag**2)
            along = (z.conjugate() * d[i]).real / size if size > 0 else math.sqrt(dd)
            first += w[i] * along
            second += w[i] * max(dd - along * along, 0.0) / size if size > 0 else 0.0
    return first, second


@kernel
def advance(x: Array, d: Array, alpha: float) -> Array:
    """x + α d, with an exact zero wherever the sum cancels to rounding."""
    out = np.empty_like(x)
    for i in range(x.size):
        z = x[i] + alpha * d[i]
        out[i] = z if abs(z.real) + abs(z.imag) > 1e-14 * (abs(x[i].real) + abs(x[i].imag)) + 1e-150 else 0
    return out


@kernel
def combine_rows(rows: Array, weights: Array) -> Array:
    """weights @ rows, reading only the rows whose weight is not zero."""
    out = np.zeros(rows.shape[1], dtype=weights.dtype)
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
