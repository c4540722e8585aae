"""A monotone system as the iteration sees it."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._checks import Array
from ._direction import Point, diagonal_prp_direction
from ._settings import Settings


class System(ABC):
    """F(x) = 0 for x in a closed convex set.

    A subclass that gives only `residual` and `project` is solved by the paper's iteration as it stands. The other
    methods let a system bring in what it knows. It may then keep its iterates and directions in a form of its own
    (hence `Any`), provided that `unfold` turns them into plain arrays and `evaluate`'s points are accepted back.
    """

    settings = Settings()

    @abstractmethod
    def residual(self, x: Array) -> Array:
        """F(x), as a new array."""

    def project(self, x: Array) -> Array:
        """The nearest point of the set."""
        return x

    def evaluate(self, x: Array) -> Point:
        F = self.residual(x)
        return Point(x, F, float(np.linalg.norm(F)))

    def direction(self, point: Any, before: Any, d: Any) -> Any:
        """The direction at `point`, given the last point and direction (None at the start)."""
        return diagonal_prp_direction(point, before, d, self.settings)

    def trial(self, point: Any, d: Any) -> Any:
        """A point along `d` that is good enough to keep without a projection, or None."""
        return None

    def unfold(self, point: Any, d: Any) -> tuple[Point, Array]:
        """The point and direction on which the line search and the projection work."""
        return point, d
