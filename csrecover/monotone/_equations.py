"""A user's equation F(x) = 0 as a system, once for each method of `solve_monotone`."""

from collections import deque

import numpy as np

from .._checks import Array
from ._constraints import Projection
from ._direction import diagonal_secant, prp_direction, scalar_secant
from ._settings import PAPER, Settings
from ._system import Point, System


class Equation(System):
    """The iteration that the paper proves convergent. Counts the evaluations of F."""

    # The paper's test caps the length of a step at 1/σ, whatever the units of x. `reach` lifts that cap.
    settings = Settings(rho=0.5, reach=1.0)

    def __init__(self, F: Projection, projection: Projection) -> None:
        self._F, self._projection = F, projection
        self.nfev = 0

    def residual(self, x: Array) -> Array:
        self.nfev += 1
        return self._F(x)

    def project(self, x: Array) -> Array:
        return self._projection(x)


class PaperEquation(Equation):
    """The iteration that gives the paper's tables."""

    settings = PAPER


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


class SpectralEquation(Equation):
    """SGP: the scalar spectral direction d = −(sᵀs / sᵀy) F, with y shifted by r·s to keep it bounded."""

    _SHIFT = 1e-3

    def direction(self, point: Point, before: Point | None, d: Array) -> Array:
        if before is None:
            return -point.F
        s = point.x - before.x
        return -point.F / scalar_secant(s, point.F - before.F + self._SHIFT * s, self.settings)


class DaiYuanEquation(Equation):
    """MDYP, reconstructed: a diagonal secant that falls back on sᵀy / sᵀs, plus a Dai–Yuan term.

    The paper compares against this method without stating its formulas, so these are ours.
    """

    def direction(self, point: Point, before: Point | None, d: Array) -> Array:
        if before is None:
            return -point.F
        F, s, y = point.F, point.x - before.x, point.F - before.F
        secant = np.divide(y, s, out=np.zeros_like(s), where=s != 0)
        secant = np.where(secant > 0, secant, scalar_secant(s, y, self.settings))
        scaled = -F / np.clip(secant, self.settings.lower, self.settings.upper)
        dy = float(np.vdot(d, y))
        if dy <= 0:
            return scaled
        following = scaled + point.norm**2 / dy * d
        return following if np.vdot(F, following) <= self.settings.descent * np.vdot(F, scaled) else scaled


METHODS: dict[str, type[Equation]] = {
    "dppm": SafeguardedEquation,
    "dppm-plain": Equation,
    "dppm-paper": PaperEquation,
    "mdyp": DaiYuanEquation,
    "sgp": SpectralEquation,
}
