"""Compiled passes over the vectors of the ℓ1 problem. The threshold of entry i is lam·w[i]."""

import math

import numpy as np

from ..._checks import Array
from ..._jit import compiled

_BLOCK = 256


@compiled
def optimality(x: Array, g: Array, w: Array, lam: float, nonneg: bool) -> tuple[float, float, float, float, float]:
    """Over the penalised entries Σ w|x|, max |g|/w, ⟨g, x⟩ and ‖x‖²; over the free ones ‖g‖².

    Under x ≥ 0, a gradient that presses an entry against its bound does not count.
    """
    penalty = gx = xx = free = 0.0
    ratios, largest = np.empty(_BLOCK), np.zeros(_BLOCK)  # A running maximum would keep the loop from vectorising.
    for start in range(0, x.size, _BLOCK):
        xs, gs, ws = x[start : start + _BLOCK], g[start : start + _BLOCK], w[start : start + _BLOCK]
        for i in range(xs.size):
            xi, gi, wi = xs[i], gs[i], ws[i]
            x2, g2 = (xi * xi.conjugate()).real, (gi * gi.conjugate()).real
            pull = 0.0 if nonneg & (gi.real > 0) else g2
            penalised = lam * wi > 0
            ratios[i] = pull / (wi * wi) if penalised else 0.0
            penalty += wi * math.sqrt(x2) if penalised else 0.0
            gx += (gi.conjugate() * xi).real if penalised else 0.0
            xx += x2 if penalised else 0.0
            free += 0.0 if penalised else g2 if x2 > 0 else pull
        for i in range(xs.size):
            largest[i] = max(largest[i], ratios[i])
    ratio = 0.0
    for value in largest:
        ratio = max(ratio, value)
    return penalty, math.sqrt(ratio), gx, xx, free


@compiled
def orthant_step(x: Array, g: Array, w: Array, lam: float, gamma: float, nonneg: bool) -> Array:
    """z − F(z) at z = (x₊, x₋), folded back into one signed vector."""
    out = np.empty_like(x)
    for i in range(x.size):
        u = max(max(x[i], 0.0) - gamma * (lam * w[i] + g[i]), 0.0)
        v = max(max(-x[i], 0.0) - gamma * (lam * w[i] - g[i]), 0.0)
        out[i] = u if nonneg else u - v
    return out


@compiled
def shrink_step(x: Array, g: Array, w: Array, lam: float, gamma: float, nonneg: bool) -> Array:
    """shrink(x − γ g, γ lam w), by modulus."""
    out = np.empty_like(x)
    for i in range(x.size):
        z = x[i] - gamma * g[i]
        size, threshold = math.sqrt(z.real**2 + z.imag**2), gamma * lam * w[i]
        out[i] = z * (1 - threshold / size) if size > threshold and not (nonneg and z.real < 0) else 0
    return out


@compiled
def scaled_residual(x: Array, p: Array, gamma: float, f_before: Array, d: Array) -> tuple[Array, float, float, float]:
    """f = (x − p)/γ, with ‖f‖², ⟨f, f − f₋⟩ and ⟨f, d⟩."""
    f = np.empty_like(x)
    ff = fy = fd = 0.0
    for i in range(x.size):
        fi = (x[i] - p[i]) * (1 / gamma)
        ff += (fi.conjugate() * fi).real
        fy += (fi.conjugate() * (fi - f_before[i])).real
        fd += (fi.conjugate() * d[i]).real
        f[i] = fi
    return f, ff, fy, fd


@compiled
def conjugate_direction(x: Array, p: Array, f: Array, d: Array, beta: float, gamma: float) -> tuple[Array, float]:
    """−f + β d on the entries where p ≠ 0, and ⟨f, that⟩. The step γ takes no entry past zero, away from p."""
    out = np.empty_like(x)
    slope = 0.0
    for i in range(x.size):
        step = beta * d[i] - f[i]
        stays = ((x[i] + gamma * step) * p[i].conjugate()).real > 0
        to_zero = x[i] * (-1 / gamma)
        step = step if stays else to_zero
        slope += (f[i].conjugate() * step).real
        out[i] = step
    return out, slope


@compiled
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
        if x[i] * (x[i] + smooth * d[i]) < 0:
            at[count], jump[count] = -x[i] / d[i], math.inf if nonneg else 2 * lam * w[i] * abs(d[i])
            count += 1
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


@compiled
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


@compiled
def advance(x: Array, d: Array, alpha: float) -> Array:
    """x + α d, with an exact zero wherever the sum cancels to rounding."""
    out = np.empty_like(x)
    for i in range(x.size):
        z = x[i] + alpha * d[i]
        out[i] = z if abs(z.real) + abs(z.imag) > 1e-14 * (abs(x[i].real) + abs(x[i].imag)) + 1e-150 else 0
    return out


@compiled
def add_ridge(x: Array, g: Array, ridge: Array) -> tuple[Array, float]:
    """g + ridge·x, and ⟨x, ridge·x⟩."""
    out, total = np.empty_like(g), 0.0
    for i in range(x.size):
        out[i] = g[i] + ridge[i] * x[i]
        total += ridge[i] * (x[i].conjugate() * x[i]).real
    return out, total


@compiled
def excess(x: Array, g: Array, w: Array, ridge: Array, lam: float, nonneg: bool) -> float:
    """⟨g, x⟩ + Σ (|g| − lam w)₊² / (2 ridge). Under x ≥ 0 only g < 0 counts in the sum."""
    total = 0.0
    for i in range(x.size):
        pull = 0.0 if nonneg & (g[i].real > 0) else math.sqrt((g[i].conjugate() * g[i]).real)
        over = max(pull - lam * w[i], 0.0)
        total += (g[i].conjugate() * x[i]).real + 0.5 * over * over / ridge[i]
    return total
