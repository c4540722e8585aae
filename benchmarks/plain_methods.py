"""FISTA and SPG as their papers print them, in NumPy alone. Nothing here uses csrecover.

Each minimises ½‖Ax − b‖² + lam ‖x‖₁ from x, and yields the products taken so far with the objective reached.
`forward` and `adjoint` apply A and Aᵀ.
"""

import itertools
from collections import deque

import numpy as np


def fista(forward, adjoint, b, lam, x, lipschitz):
    """Beck and Teboulle's method with the constant step. It is given ‖A‖², and its objective, for nothing."""
    ahead, t = x, 1.0
    for nit in itertools.count():
        yield 2 * nit, 0.5 * np.sum((forward(x) - b) ** 2) + lam * np.abs(x).sum()
        moved = ahead - adjoint(forward(ahead) - b) / lipschitz
        following = np.sign(moved) * np.maximum(np.abs(moved) - lam / lipschitz, 0)
        t_next = (1 + np.sqrt(1 + 4 * t * t)) / 2
        ahead = following + (t - 1) / t_next * (following - x)
        x, t = following, t_next


def spg(forward, adjoint, b, lam, x, memory=10):
    """Birgin, Martínez and Raydan's SPG2 on z = (u, v) ≥ 0. Backtracking is free, since A d gives the whole line."""
    z = np.maximum(np.stack([x, -x]), 0)
    r = forward(x) - b

    def gradient(r):
        g = adjoint(r)
        return np.stack([lam + g, lam - g])

    g = gradient(r)
    recent = deque([0.5 * np.sum(r**2) + lam * z.sum()], maxlen=memory)
    step = 1 / np.abs(np.maximum(z - g, 0) - z).max()
    for nit in itertools.count(1):
        yield 2 * nit, 0.5 * np.sum(r**2) + lam * np.abs(z[0] - z[1]).sum()
        d = np.maximum(z - step * g, 0) - z
        Ad = forward(d[0] - d[1])
        slope, curvature = np.sum(g * d), np.sum(Ad**2)
        alpha = 1.0
        while recent[-1] + alpha * slope + 0.5 * alpha**2 * curvature > max(recent) + 1e-4 * alpha * slope:
            least = -slope / curvature
            alpha = least if 0.1 * alpha <= least <= 0.9 * alpha else alpha / 2
        z = z + alpha * d
        r = r + alpha * Ad
        g = gradient(r)
        recent.append(0.5 * np.sum(r**2) + lam * z.sum())
        step = np.clip(np.sum(d**2) / curvature, 1e-30, 1e30) if curvature else 1e30
