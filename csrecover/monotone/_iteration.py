"""The DPPM iteration. Every method called DPPM in this package runs this loop."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._direction import Point
from ._line_search import backtrack
from ._system import System


def dppm(system: System, point: Any) -> Iterator[Any]:
    """Yield `point` and the iterates that follow it. The caller decides when to stop.

    The iterates end only if the method breaks down: no step passes the line search, or F is not finite.
    """
    before = d = None
    alpha = 1.0
    while True:
        yield point
        d = system.direction(point, before, d)
        following = system.trial(point, d)
        if following is None:
            point, d = system.unfold(point, d)
            found = backtrack(system, point, d, alpha if system.settings.carry_step else 1.0)
            if found is None:
                return
            alpha, z = found
            following = _project(system, point, z)
            if following is None:
                return
        before, point = point, following


def _project(system: System, point: Point, z: Point) -> Point | None:
    """Project x onto the hyperplane through z that separates it from the roots, then onto the set."""
    if not math.isfinite(z.norm):
        return None
    # The paper prints F(x) as the normal. Its proof, and its tables, need F(z).
    xi = float(np.vdot(point.x - z.x, z.F)) / z.norm / z.norm if z.norm else 0.0
    step = system.settings.relaxation * xi * z.F if z.norm else point.x - z.x
    for _ in range(60):
        following = system.evaluate(system.project(point.x - step))
        if math.isfinite(following.norm):
            return following
        step = step / 2  # F has a pole on the boundary. Any part of the step still brings x nearer to the roots.
    return None
