"""The kernels that are proposed for a view, and how well each explains it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from . import _free, _shapes
from ._belief import Belief
from ._kernels import framed, unit
from ._shapes import Shape
from ._valleys import Spectrum
from ._view import View

_DENSITY = 0.45  # the weight of log density beside the surprise
_ALLOWANCE = {"free": 0.0, "disk": 0.05, "line": 0.02, "gaussian": 0.01, "start": 0.02}
_SHAPE_ROUNDS = 4


@dataclass(frozen=True)
class Candidate:
    kernel: Array
    shape: Shape | None
    surprise: float
    density: float

    @property
    def kind(self) -> str:
        return self.shape.kind if self.shape else "free"

    @property
    def cost(self) -> float:
        return self.surprise + _DENSITY * math.log(self.density + 1e-6) - _ALLOWANCE[self.kind]


def judged(belief: Belief, kernel: Array, shape: Shape | None = None, updates: int = 2) -> Candidate:
    belief.update(kernel, updates)
    return Candidate(kernel, shape, belief.surprise(), belief.density())


def unblurred(view: View, size: int) -> Candidate:
    return judged(Belief(view, size), unit(framed(np.ones((1, 1)), size)), updates=5)


def free(view: View, kernel: Array) -> Candidate:
    belief = Belief(view, len(kernel))
    return judged(belief, _free.refined(belief, kernel))


def shaped(view: View, size: int, shape: Shape) -> Candidate:
    belief = Belief(view, size)
    shape = _shapes.fitted(belief, shape, _SHAPE_ROUNDS)
    return judged(belief, shape.kernel(size), shape)


def candidates(view: View, size: int, start: Array | None) -> list[Candidate]:
    seeds = [_free.by_likelihood(view, size, start)]
    if start is None:
        seeds.append(_free.by_edges(view, size))
    found = [free(view, seed) for seed in seeds]
    best = min(found, key=lambda candidate: candidate.cost).kernel
    _, line, gaussian = _shapes.lookalikes(best if start is None else start)
    spectrum = Spectrum(view, size)
    shapes = [spectrum.best_disk(), spectrum.best_line([line]), gaussian if start is None else _shapes.resized(start)]
    return found + [shaped(view, size, shape) for shape in shapes]
