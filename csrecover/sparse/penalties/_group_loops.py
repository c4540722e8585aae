"""Compiled passes for the group penalty. Entry i is in group labels[i], and group j has the threshold lam·w[j]."""

import math

import numpy as np

from ..._checks import Array
from ..._jit import compiled

_ACCURACY = 1e-4  # of the line search, in the step or in the slope


@compiled
def inner(a: Array, b: Array, labels: Array, count: int) -> Array:
    """⟨aⱼ, bⱼ⟩ for each group."""
    out = np.zeros(count)
    for i in range(a.size):
        out[labels[i]] += (a[i].conjugate() * b[i]).real
    return out


@compiled
def optimality(
    x: Array, g: Array, labels: Array, w: Array, lam: float, nonneg: bool
) -> tuple[float, float, float, float, float]:
    """Over the penalised groups Σ w‖x‖, max ‖g‖/w, ⟨g, x⟩ and ‖x‖²; over the free ones ‖g‖².

    Under x ≥ 0, a gradient that presses an entry against its bound does not count.
    """
    x2, g2 = np.zeros(w.size), np.zeros(w.size)
    gx = 0.0
    for i in range(x.size):
        j, xi, gi = labels[i], x[i], g[i]
        penalised = lam * w[j] > 0
        pressed = nonneg and gi.real > 0 and (penalised or xi == 0)
        x2[j] += (xi.conjugate() * xi).real
        g2[j] += 0.0 if pressed else (gi.conjugate() * gi).real
        gx += (gi.conjugate() * xi).real if penalised else 0.0
    penalty = ratio = xx = free = 0.0
    for j in range(w.size):
        if lam * w[j] > 0:
            penalty += w[j] * math.sqrt(x2[j])
            ratio = max(ratio, g2[j] / (w[j] * w[j]))
            xx += x2[j]
        else:
            free += g2[j]
    return penalty, math.sqrt(ratio), gx, xx, free


@compiled
def shrink_step(x: Array, g: Array, labels: Array, w: Array, lam: float, gamma: float, nonneg: bool) -> Array:
    """shrink(x − γ g, γ lam w), by each group's norm. Under x ≥ 0 the negative entries go first."""
    out = np.empty_like(x)
    for i in range(x.size):
        z = x[i] - gamma * g[i]
        out[i] = 0 if nonneg and z.real < 0 else z
    factor = inner(out, out, labels, w.size)
    for j in range(w.size):
        size, threshold = math.sqrt(factor[j]), gamma * lam * w[j]
        factor[j] = 1 - threshold / size if size > threshold else 0.0
    for i in range(x.size):
        out[i] = out[i] * factor[labels[i]] if factor[labels[i]] else 0
    return out


@compiled
def conjugate_direction(
    x: Array, p: Array, f: Array, d: Array, labels: Array, count: int, beta: float, gamma: float
) -> tuple[Array, float]:
    """−f + β d on the groups where p ≠ 0, and ⟨f, that⟩. The step γ takes no group past zero, away from p."""
    out, along = np.empty_like(x), np.zeros(count)
    for i in range(x.size):
        out[i] = beta * d[i] - f[i]
        along[labels[i]] += ((x[i] + gamma * out[i]) * p[i].conjugate()).real
    slope = 0.0
    for i in range(x.size):
        out[i] = out[i] if along[labels[i]] > 0 else x[i] * (-1 / gamma)
        slope += (f[i].conjugate() * out[i]).real
    return out, slope


@compiled
def lines(x: Array, d: Array, labels: Array, count: int) -> Array:
    """The rows a, t and h with ‖xⱼ + α dⱼ‖² = aⱼ (α − tⱼ)² + hⱼ: a form in which nothing cancels near zero."""
    out = np.zeros((3, count))
    a, t, h = out[0], out[1], out[2]
    for i in range(x.size):
        a[labels[i]] += (d[i].conjugate() * d[i]).real
        t[labels[i]] -= (d[i].conjugate() * x[i]).real
    for j in range(count):
        t[j] = t[j] / a[j] if a[j] > 0 else 0.0
    for i in range(x.size):
        nearest = x[i] + t[labels[i]] * d[i]
        h[labels[i]] += (nearest.conjugate() * nearest).real
    return out


@compiled
def room(x: Array, d: Array) -> float:
    """The largest α with x + α d ≥ 0."""
    limit = math.inf
    for i in range(x.size):
        if d[i] < 0:
            limit = min(limit, -x[i] / d[i])
    return limit


@compiled
def norm_slope(lines: Array, w: Array, alpha: float) -> tuple[float, float]:
    """The first (from the right) and second derivatives in α of Σ w ‖x + α d‖."""
    a, t, h = lines[0], lines[1], lines[2]
    first = second = 0.0
    for j in range(w.size):
        offset = alpha - t[j]
        square = a[j] * offset * offset + h[j]
        size = math.sqrt(square)
        first += w[j] * (a[j] * offset / size if square > 0 else math.sqrt(a[j]))
        second += w[j] * a[j] * (h[j] / square) / size if square > 0 else 0.0
    return first, second


@compiled
def exact_step(
    lines: Array, w: Array, lam: float, gd: float, curvature: float, kink: float, limit: float
) -> tuple[float, float]:
    """The α in [0, limit] that minimises the objective along d, and what it would be if no group reached zero.

    Newton's method on the derivative, kept inside a bracket. Groups headed for zero all reach it at α = `kink`.
    """
    start = gd + lam * norm_slope(lines, w, 0.0)[0]
    if not start < 0:
        return 0.0, 0.0
    low, high = 0.0, -start / curvature
    alpha, smooth = min((1 - 0.4 * _ACCURACY) * kink, high), 0.0
    for _ in range(60):
        first, second = norm_slope(lines, w, alpha)
        slope = gd + curvature * alpha + lam * first
        if smooth == 0:
            smooth = alpha * start / min(start - slope, -curvature * alpha)
        if abs(slope) <= -_ACCURACY * start:
            return min(alpha, limit), smooth
        low, high = (alpha, high) if slope < 0 else (low, alpha)
        if high - low <= _ACCURACY * high:
            break
        alpha = (1 + 0.4 * _ACCURACY) * kink if low < kink < high else alpha - slope / (curvature + lam * second)
        if not low < alpha < high:
            alpha = (low + high) / 2
    return min(kink if low <= kink <= high else low, limit), smooth
