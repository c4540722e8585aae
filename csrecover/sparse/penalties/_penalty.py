"""All that the methods, the working sets and the duality gap know of a penalty."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from ..._checks import Array
from ..lasso import _loops


class Penalty(ABC):
    """Σ wⱼ‖xⱼ‖ over parts xⱼ of x that do not overlap, possibly under x ≥ 0."""

    w: Array  # for each entry, the weight of its part
    part_weights: Array
    nonneg: bool
    splits = False  # whether it is linear in z = (x₊, x₋), so that the system lives on the orthant

    @abstractmethod
    def sizes(self, x: Array) -> Array:
        """‖xⱼ‖ for each part."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """From a value for each part, one for each entry."""

    @abstractmethod
    def pool(self, values: Array, entries: Array) -> Array:
        """For each of these entries, the root mean square of `values` over those of them in its part."""

    @abstractmethod
    def restricted(self, entries: Array, scales: Array) -> Self:
        """The penalty as a function of x[entries] · scales. Parts are whole, and have one scale each."""

    @abstractmethod
    def optimality(self, x: Array, g: Array, lam: float) -> tuple[float, float, float, float, float]:
        """Over the penalised parts the penalty, max `pull`/w, ⟨g, x⟩ and ‖x‖²; over the free ones ‖g‖²."""

    @abstractmethod
    def excess(self, x: Array, g: Array, ridge: Array, lam: float) -> float:
        """⟨g, x⟩ plus the conjugate, at −g, of lam · penalty + ½ ridge ‖x‖²."""

    @abstractmethod
    def shrink(self, x: Array, g: Array, lam: float, gamma: float) -> Array:
        """The proximal step from x − γ g."""

    @abstractmethod
    def conjugate(self, x: Array, p: Array, f: Array, d: Array, beta: float, gamma: float) -> tuple[Array, float]:
        """−f + β d on the parts where p ≠ 0, and ⟨f, that⟩. The step γ takes no part past zero, away from p.

        It may overwrite d.
        """

    @abstractmethod
    def search(self, x: Array, g: Array, d: Array, lam: float, curvature: float, gamma: float) -> tuple[float, float]:
        """The α ≥ 0 that minimises the objective along d, and what it would be if no part reached zero."""

    def step(self, x: Array, g: Array, lam: float, gamma: float) -> Array:
        """z − F(z) as a signed vector."""
        return self.shrink(x, g, lam, gamma)

    def residual(
        self, x: Array, g: Array, lam: float, gamma: float, f: Array, d: Array
    ) -> tuple[Array, tuple[float, float, float]]:
        """The `step` p. It overwrites f₋ with f = (x − p)/γ, and also returns ‖f‖², ⟨f, f − f₋⟩ and ⟨f, d⟩."""
        p = self.step(x, g, lam, gamma)
        return p, _loops.scaled_residual(x, p, gamma, f, d)

    def pull(self, g: Array) -> Array:
        """‖gⱼ‖ for each part, or under x ≥ 0 that of what points into the set."""
        return self.sizes(np.minimum(g, 0) if self.nonneg else g)
