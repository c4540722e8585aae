"""A user's equation F(x) = 0 as a system, for the default method and for any direction."""

from collections import deque

import numpy as np

from .._checks import Array
from ._constraints import Projection
from ._direction import Point, diagonal_secant, prp_direction
from ._methods import Method, ProjectionMethod, as_projection_method
from ._settings import Settings
from ._system import System


class Equation(System):
    """Counts the evaluations of F."""

    def __init__(self, F: Projection, projection: Projection) -> None:
        self._F, self._projection = F, projection
        self.nfev = 0

    def residual(self, x: Array) -> Array:
        self.nfev += 1
        return self._F(x)

    def project(self, x: Array) -> Array:
        return self._projection(x)


class ProjectedEquation(Equation):
    """A line search and a projection at every iteration: the scheme that the paper proves convergent."""

    def __init__(self, F: Projection, projection: Projection, method: ProjectionMethod) -> None:
        super().__init__(F, projection)
        self.settings, self._direction = method.settings, method.direction

    def direction(self, point: Point, before: Point | None, d: Array) -> Array:
        return self._direction(point, before, d, self.settings)


class SafeguardedEquation(Equation):
    """The default: keep the projected trial point while ‖F‖ falls, and project onto the hyperplane otherwise.

    Either points are kept without end, and ‖F‖ falls geometrically along them, or from some iteration on this
    is the paper's convergent method.
    """

    # Nothing here depends on the units of F, as the bounds on the secants and the t term of β would.
    settings = Settings(rho=0.5, reach=1.0, lower=1e-30, upper=1e30, t=0.0)
    _DECREASE = 0.95
    _MEMORY = 100  # Spectral steps cross a stiff valley by letting ‖F‖ rise for a while.

    def __init__(self, F: Projection, projection: Projection) -> None:
        super().__init__(F, projection)
        self._kept: deque[float] = deque(maxlen=self._MEMORY)
        self._best = np.inf
        self._separable = True  # until the diagonal secant first fails
        self._rotating = False
        self._pair: tuple[Array, Array] | None = None
        self._latest: Point | None = None

    def evaluate(self, x: Array) -> Point:
        # The line search begins where a rejected trial point stood, unless the set moved it.
        if self._latest is None or not np.array_equal(x, self._latest.x):
            self._latest = super().evaluate(x)
        return self._latest

    def direction(self, point: Point, before: Point | None, d: Array) -> Array:
        self._best = min(self._best, point.norm)
        if before is None:
            self._kept.append(point.norm)
            return -point.F
        s, y = point.x - before.x, point.F - before.F
        earlier, self._pair = self._pair, (s, y)
        if self._separable:
            return -point.F / diagonal_secant(s, point.F, before.F, self.settings)
        s_norm, y_norm, sy = float(np.linalg.norm(s)), float(np.linalg.norm(y)), float(np.vdot(s, y))
        if s_norm == 0 or y_norm == 0:  # F is flat here: lengthen the step until it is not.
            return -2 * float(np.linalg.norm(d)) / point.norm * point.F
        self._rotating = sy < 1e-3 * s_norm * y_norm or (earlier is not None and _asymmetric(s, y, *earlier))
        secant = y_norm / s_norm if self._rotating else y_norm * y_norm / sy
        return prp_direction(secant, point.F, before.F, d, self.settings)

    def trial(self, point: Point, d: Array) -> Point | None:
        z = self.evaluate(self.project(point.x + d))
        # Under a rotation every step along −F leads outwards, so no rise is allowed there.
        reference = self._best if self._separable or self._rotating else max(self._kept)
        if z.norm <= self._DECREASE * reference:
            self._kept.append(z.norm)
            return z
        if self._pair is not None:  # The first step had no secant to fail.
            self._separable = False
        return None


def _asymmetric(s: Array, y: Array, s_before: Array, y_before: Array) -> bool:
    """Whether two secant pairs show a Jacobian that is far from symmetric."""
    skew = abs(float(np.vdot(s, y_before)) - float(np.vdot(s_before, y)))
    return bool(skew > 0.5 * np.sqrt(abs(np.vdot(s, y) * np.vdot(s_before, y_before))))


def equation(F: Projection, projection: Projection, method: Method) -> Equation:
    if method in ("dppm", "dppm-orthant"):
        return SafeguardedEquation(F, projection)
    chosen = as_projection_method(method)
    if chosen is None:
        raise ValueError(
            f"method {method!r} minimises an objective, which an equation does not have; choose a projection method "
            "such as 'dppm' or 'sgp'"
        )
    return ProjectedEquation(F, projection, chosen)
