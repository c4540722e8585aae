"""The optimality conditions of a picture's problem as a preconditioned monotone system.

The problem is to minimise Σⱼ fⱼ(Lⱼ x), where each Lⱼ is a periodic convolution and each fⱼ has a simple proximal
map. Every term is a *block* with a variable pⱼ of its own and a metric μⱼ > 0:

    cⱼ = prox of fⱼ/μⱼ at pⱼ,    x = (Σ Lⱼᵀμⱼ Lⱼ)⁻¹ Σ Lⱼᵀμⱼ (2cⱼ − pⱼ),    Gⱼ(p) = cⱼ − Lⱼ x.

G is firmly nonexpansive in the metric μ, hence monotone, and x is a minimiser wherever G = 0. The inverse is one
division of spectra. A least-squares term over the whole grid needs no block: it joins both sums directly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...monotone import Point, Settings, System, dppm
from ._state import State

_STEP = 1.7  # along −G. Any step below 2 makes ‖G‖ fall.


@dataclass(frozen=True, slots=True)
class Evaluated(Point):
    """An iterate that holds p and G(p) as plain vectors."""

    image: Array
    size: float  # ‖G‖ in the metric μ


@dataclass(frozen=True, slots=True)
class Swept:
    """An iterate whose p is gone: the sweep that evaluated it has carried `ahead` on to its trial point."""

    image: Array
    size: float
    ahead: State


Iterate = Evaluated | Swept


class PlainSystem(System):
    """G(p) = 0 on plain vectors, for the paper's iteration. `workspace` is overwritten by every evaluation."""

    # Secants of a firmly nonexpansive map are at most 1, and its coupled coordinates make smaller ones unreliable.
    settings = Settings(lower=0.7, upper=1.0, rho=0.5, relaxation=_STEP)

    def __init__(self, workspace: State) -> None:
        self._workspace = workspace

    def start(self) -> Iterate:
        """The iterate at which the workspace stands."""
        return self.evaluate(self._workspace.vector())

    def residual(self, x: Array) -> Array:
        return self.evaluate(x).F

    def evaluate(self, x: Array) -> Evaluated:
        F, size = self._workspace.residual(x)
        return Evaluated(x, F, float(np.linalg.norm(F)), self._workspace.image, size)


class FusedSystem(PlainSystem):
    """The same system with the direction −G, which need not be stored: one sweep evaluates G and steps along it."""

    def start(self) -> Swept:
        return _sweep(self._workspace)

    def direction(self, point: Iterate, before: Any, d: Any) -> None:
        return None

    def trial(self, point: Iterate, d: None) -> Swept | None:
        if isinstance(point, Swept):
            following = _sweep(point.ahead)
        else:
            self._workspace.load(point.x - _STEP * point.F)
            following = _sweep(self._workspace)
        return following if following.size <= point.size else None

    def unfold(self, point: Iterate, d: None) -> tuple[Point, Array]:
        # A swept point cannot be had back, so the line search starts from where the sweeps have led.
        plain = self.evaluate(point.ahead.vector()) if isinstance(point, Swept) else point
        return plain, -plain.F


SYSTEMS = {"dppm": FusedSystem, "dppm-plain": PlainSystem}


def iterates(state: State, method: str = "dppm") -> Iterator[Iterate]:
    """DPPM from where `state` stands. The run moves it."""
    system = SYSTEMS[method](state)
    return dppm(system, system.start())


def _sweep(state: State) -> Swept:
    size = state.sweep(_STEP, again=True)
    return Swept(state.image, size, state)
