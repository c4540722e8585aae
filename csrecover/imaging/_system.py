"""The optimality conditions of deblurring as a preconditioned monotone system.

The problem is to minimise Σⱼ fⱼ(Lⱼ x), where each Lⱼ is a periodic convolution and each fⱼ has a simple proximal
map. Every term is a *block* with a variable pⱼ of its own and a metric μⱼ > 0:

    cⱼ = prox of fⱼ/μⱼ at pⱼ,    x = (Σ Lⱼᵀμⱼ Lⱼ)⁻¹ Σ Lⱼᵀμⱼ (2cⱼ − pⱼ),    Gⱼ(p) = cⱼ − Lⱼ x.

G is firmly nonexpansive in the metric μ, hence monotone, and x is a minimiser wherever G = 0. The inverse is one
division of spectra. A least-squares term over the whole grid needs no block: it joins both sums directly.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..monotone import Point, Settings, System, dppm
from . import _fourier
from ._threads import Crew

_STEP = 1.7  # along −G. Any step below 2 makes ‖G‖ fall.
_STEEPEST = object()  # stands for the direction −G, which the fused pass never stores


class Block(ABC):
    """One term f(L x). Arrays have the channels on their first axis."""

    p: Array
    mu: Array | float  # broadcasts against p
    energy: Array | float  # the spectrum of LᵀμL
    transfer: Array | None = None  # the spectrum of a convolution that L starts with, and that the system applies
    pull: Array  # the rest of Lᵀ applied to μ(2c − p), as `step` left it

    @abstractmethod
    def step(self, x: Array, alpha: float) -> float:
        """Set p ← p − alpha G, where `x` has passed through `transfer`, and update `pull`. Return Σ μG²."""


@dataclass(frozen=True, slots=True)
class Passed:
    """An iterate of the fused pass, which has already moved the blocks on to the next trial point."""

    image: Array
    norm: float


@dataclass(frozen=True, slots=True)
class Evaluated(Point):
    """An iterate as plain vectors, scaled so that the metric is Euclidean."""

    image: Array


Iterate = Passed | Evaluated


class _Branch:
    """The blocks that share a `transfer`, and so a pair of FFTs. Branches can step at the same time."""

    def __init__(self, blocks: Sequence[Block], shape: Sequence[int], workers: int) -> None:
        self.blocks, self._shape, self._workers = blocks, shape, workers
        self._transfer = blocks[0].transfer
        self._adjoint = None if self._transfer is None else self._transfer.conj()
        self.seen: Array  # x as the blocks last saw it
        self.pull: Array | None = None  # the spectrum of Σ Lᵀμ(2c − p), unless it is out of date

    def step(self, spectrum: Array, alpha: float, *, gather: bool) -> float:
        filtered = spectrum.copy() if self._transfer is None else spectrum * self._transfer
        self.seen = _fourier.inverse(filtered, self._shape, self._workers)
        squares = sum(block.step(self.seen, alpha) for block in self.blocks)
        self.pull = None
        if gather:
            self.gather()
        return squares

    def gather(self) -> Array:
        if self.pull is None:
            first, *others = (block.pull for block in self.blocks)
            self.pull = _fourier.forward(sum(others, first), self._workers)
            if self._adjoint is not None:
                self.pull *= self._adjoint
        return self.pull


class Splitting(System):
    """G(p) = 0. ‖G‖² is reported as a share of `unit`, the size of the objective."""

    # Secants of a firmly nonexpansive map are at most 1, and its coupled coordinates make smaller ones unreliable.
    settings = Settings(lower=0.7, upper=1.0, rho=0.5, relaxation=_STEP)

    def __init__(
        self,
        blocks: Sequence[Block],
        start: Array,
        unit: float,
        least_squares: tuple[Array, Array] | None = None,
        crew: Crew | None = None,
    ) -> None:
        """Every p, which must be zero, is set to L `start`. `least_squares` holds the spectra of K and b."""
        self.blocks, self.unit = blocks, unit
        self.evaluations = 0
        self._fused = True
        self._crew = crew or Crew()
        groups = [[block for block in blocks if block.transfer is None]]
        groups += [[block] for block in blocks if block.transfer is not None]
        self._branches = [_Branch(group, start.shape[1:], self._crew.fft_workers) for group in groups]

        normal = sum(block.energy for block in blocks)
        self._constants = []
        if least_squares is not None:
            K, b = least_squares
            normal = normal + _fourier.power(K)
            self._constants.append(K.conj() * b)
        self._inverse = (1 / np.asarray(normal)).astype(start.dtype, copy=False)
        self._step_branches(_fourier.forward(start, self._crew.fft_workers), 1.0, gather=False)

    @property
    def image(self) -> Array:
        """x at the last evaluation."""
        return self._branches[0].seen

    def refresh(self, blocks: Sequence[Block]) -> None:
        """Bring the pull of `blocks` up to date after a change to their p or their f."""
        for branch in self._branches:
            for block in branch.blocks:
                if block in blocks:
                    block.step(branch.seen, 0.0)
                    branch.pull = None

    def iterates(self, *, plain: bool = False) -> Iterator[Iterate]:
        """DPPM from where the blocks stand. If `plain`, every iteration is the paper's."""
        self._fused = not plain
        return dppm(self, self.evaluate(self._vector()) if plain else self._advance(_STEP))

    def direction(self, point: Any, before: Any, d: Any) -> Any:
        return _STEEPEST if self._fused else super().direction(point, before, d)

    def trial(self, point: Iterate, d: Any) -> Passed | None:
        if d is not _STEEPEST:
            return None
        if isinstance(point, Evaluated):
            self._load(point.x - _STEP * point.F)
        following = self._advance(_STEP)
        return following if following.norm <= point.norm else None

    def unfold(self, point: Iterate, d: Any) -> tuple[Point, Array]:
        # The fused pass overwrites its point, so the line search starts from where the pass has left the blocks.
        plain = point if isinstance(point, Evaluated) else self.evaluate(self._vector())
        return plain, -plain.F if d is _STEEPEST else d

    def residual(self, x: Array) -> Array:
        self._load(x)
        before = self._vector()
        self._advance(1.0)
        return np.subtract(before, self._vector(), out=before)

    def evaluate(self, x: Array) -> Evaluated:
        F = self.residual(x)
        return Evaluated(x, F, float(np.linalg.norm(F)), self.image)

    def _advance(self, alpha: float) -> Passed:
        """Evaluate G and step along it."""
        spectrum, *others = (branch.gather() for branch in self._branches)
        for part in (*others, *self._constants):
            spectrum += part
        spectrum *= self._inverse
        self.evaluations += 1
        # Threads pay for being woken, so each goes straight on to the transform that the next evaluation needs.
        squares = self._step_branches(spectrum, alpha, gather=self._fused and len(self._branches) > 1)
        return Passed(self.image, math.sqrt(squares / self.unit))

    def _step_branches(self, spectrum: Array, alpha: float, *, gather: bool) -> float:
        return sum(self._crew.branches.map(lambda branch: branch.step(spectrum, alpha, gather=gather), self._branches))

    def _scale(self, block: Block) -> Array:
        return np.sqrt(np.asarray(block.mu, float) / self.unit).astype(block.p.dtype)

    def _vector(self) -> Array:
        return np.concatenate([(block.p * self._scale(block)).ravel() for block in self.blocks])

    def _load(self, x: Array) -> None:
        parts = np.split(x, np.cumsum([block.p.size for block in self.blocks])[:-1])
        for block, part in zip(self.blocks, parts, strict=True):
            np.divide(part.reshape(block.p.shape), self._scale(block), out=block.p)
        self.refresh(self.blocks)
