"""The stopping rules that papers use in place of a duality gap."""

import math
from collections.abc import Callable

import numpy as np

from .._checks import Array

# What `tol` bounds under each value of `stop`.
STOPS = {
    "gap": "gap",
    "objective": "relative change of the objective",
    "step": "relative step",
    "residual": "‖F‖",
}


class StoppingRule:
    """Follows one run. `value` is the latest of what `tol` bounds."""

    def __init__(self, name: str, tol: float) -> None:
        self.name, self.tol = name, tol
        self.value = math.inf
        self._last: Array | None = None

    @property
    def met(self) -> bool:
        return self.value <= self.tol

    def __str__(self) -> str:
        return f"{STOPS[self.name]} = {self.value:.1e}"

    def follow(self, **measures: Callable[[], Array | float]) -> bool:
        """Take in an iterate, and return whether it meets the rule. Only the measure of the rule's name is called.

        For "objective" and "step" it gives the thing whose change is judged: the objective, or the iterate.
        """
        now = np.array(measures[self.name]())
        if self.name in ("gap", "residual"):
            self.value = float(now)
        elif self._last is not None:
            change, size = float(np.linalg.norm(now - self._last)), float(np.linalg.norm(self._last))
            self.value = change / size if size else math.inf if change else 0.0
        self._last = now
        return self.met
