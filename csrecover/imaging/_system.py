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


class Splitting(System):
    """G(p) = 0. ‖G‖² is reported as a share of `unit`, the size of the objective."""

    # Secants of a firmly nonexpansive map are at most 1, and its coupled coordinates make smaller ones unreliable.
    settings = Settings(lower=0.7, upper=1.0, rho=0.5, relaxation=_STEP)

    def __init__(
        self,
        blocks: Sequence[Block],
        image: Array,
        unit: float,
        least_squares: tuple[Array, Array] | None = None,
        workers: int = 1,
    ) -> None:
        """`image` is the start. `least_squares` holds the spectra of K and b in a term ½‖Kx − b‖²."""
        self.blocks, self.image, self.unit, self.workers = blocks, image, unit, workers
        self.evaluations = 0
        self._fused = True
        self._shape = image.shape[1:]
        normal = sum(block.energy for block in blocks)
        self._constant = None
        if least_squares is not None:
            K, b = least_squares
            normal = normal + _fourier.power(K)
            self._constant = K.conj() * b
        self._inverse = (1 / np.asarray(normal)).astype(image.dtype, copy=False)
        self._adjoints = [None if block.transfer is None else block.transfer.conj() for block in blocks]

    def seed(self) -> None:
        """Set every p, which must be zero, to L x at the start."""
        filtered = any(block.transfer is not None for block in self.blocks)
        self._step_blocks(_fourier.forward(self.image, self.workers) if filtered else None, self.image, 1.0)

    def refresh(self, blocks: Sequence[Block]) -> None:
        """Bring the pull of `blocks` up to date after a change to their p or their f."""
        for block in blocks:
            block.step(self.image, 0.0)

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
        direct = [block.pull for block in self.blocks if block.transfer is None]
        spectrum = _fourier.forward(sum(direct[1:], direct[0]), self.workers)
        for block, adjoint in zip(self.blocks, self._adjoints, strict=True):
            if adjoint is not None:
                part = _fourier.forward(block.pull, self.workers)
                part *= adjoint
                spectrum += part
        if self._constant is not None:
            spectrum += self._constant
        spectrum *= self._inverse
        self.evaluations += 1
        return Passed(norm=math.sqrt(self._step_blocks(spectrum, None, alpha) / self.unit), image=self.image)

    def _step_blocks(self, spectrum: Any, image: Array | None, alpha: float) -> float:
        squares = 0.0
        for block in self.blocks:
            if block.transfer is not None:
                squares += block.step(_fourier.inverse(spectrum * block.transfer, self._shape, self.workers), alpha)
        self.image = _fourier.inverse(spectrum, self._shape, self.workers) if image is None else image
        return squares + sum(block.step(self.image, alpha) for block in self.blocks if block.transfer is None)

    def _scale(self, block: Block) -> Array:
        return np.sqrt(np.asarray(block.mu, float) / self.unit).astype(block.p.dtype)

    def _vector(self) -> Array:
        return np.concatenate([(block.p * self._scale(block)).ravel() for block in self.blocks])

    def _load(self, x: Array) -> None:
        parts = np.split(x, np.cumsum([block.p.size for block in self.blocks])[:-1])
        for block, part in zip(self.blocks, parts, strict=True):
            np.divide(part.reshape(block.p.shape), self._scale(block), out=block.p)
        self.refresh(self.blocks)
