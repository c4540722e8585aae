"""The derivative-free backtracking line search."""

import math

import numpy as np

from .._checks import Array
from ._direction import Point
from ._system import System

_MAX_BACKTRACKS = 400


def backtrack(system: System, point: Point, d: Array, alpha: float) -> tuple[float, Point] | None:
    """The first z = x + α d, shrinking α, with −⟨F(z), d⟩ ≥ σ α ‖F(z)‖ ‖d‖²; None if there is none.

    The paper assumes that F is finite everywhere. Where it is not, the step is bent into the set, and shrinks tenfold.
    """
    settings = system.settings
    length = float(np.linalg.norm(d))
    for _ in range(_MAX_BACKTRACKS):
        z = system.evaluate(point.x + alpha * d)
        if alpha <= settings.step_floor:
            return alpha, z
        if not math.isfinite(z.norm) and not settings.step_floor:
            d = (system.project(z.x) - point.x) / alpha
            alpha, length = 0.1 * alpha, float(np.linalg.norm(d))
        elif -float(np.vdot(z.F, d)) >= settings.sigma * z.norm * length * min(alpha * length, settings.reach):
            return alpha, z
        else:
            alpha *= settings.rho
    return None
