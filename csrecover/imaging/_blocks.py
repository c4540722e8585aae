"""The blocks that act pixel by pixel: data terms, and constraints on the picture."""

from abc import abstractmethod

import numpy as np

from .._checks import Array
from . import _fourier
from ._grid import Grid
from ._system import Block
from ._units import Units


class PixelBlock(Block):
    """A term whose L is the identity or one convolution."""

    mu: float

    def __init__(self, like: Array, mu: float, transfer: Array | None = None) -> None:
        self.mu, self.transfer = mu, transfer
        self.energy = mu if transfer is None else mu * _fourier.power(transfer)
        self.p, self.pull, self._c = np.zeros_like(like), np.zeros_like(like), np.zeros_like(like)

    @abstractmethod
    def prox(self, p: Array, out: Array) -> None:
        """The proximal map of f/μ."""

    def step(self, x: Array, alpha: float) -> float:
        squares = 0.0
        if alpha:
            G = np.subtract(self._c, x, out=self.pull).reshape(-1)
            squares = self.mu * float(np.einsum("i,i", G, G))  # Not BLAS, whose threads would compete with ours.
            G *= alpha
            self.p -= self.pull
        self.prox(self.p, self._c)
        np.add(self._c, self._c, out=self.pull)
        self.pull -= self.p
        self.pull *= self.mu
        return squares


class GaussianData(PixelBlock):
    """½‖y − b‖² over the valid pixels of y = K x. `valid` has one channel, or one for each of the picture's own."""

    def __init__(self, b: Array, valid: Array, K: Array, mu: float, units: Units) -> None:
        super().__init__(b, mu, K)
        self._b, self._gain = b, valid.astype(b.dtype) / (1 + mu)
        self._units = units if len(valid) > 1 else None

    def prox(self, p: Array, out: Array) -> None:
        np.subtract(self._b, p, out=out)
        if self._units is None:
            out *= self._gain
        else:
            out[...] = self._units.rotate(self._gain * self._units.rotate_back(out))
        out += p


class PoissonData(PixelBlock):
    """Σ (y − b log y) over the valid pixels of y = K x, in photons."""

    def __init__(self, b: Array, valid: Array, K: Array, mu: float, units: Units) -> None:
        super().__init__(b, mu, K)
        self._units, self._valid = units, valid
        self._black = units.black(b)
        self._slope = units.scale / mu
        self._term = 4 * self._slope * np.maximum(units.rotate_back(b) - self._black, 0)

    def prox(self, p: Array, out: Array) -> None:
        q = self._units.rotate_back(p)
        shifted = q - (self._black + self._slope)
        # The positive root of y² − shifted·y − term/4, in the form that does not cancel.
        both = np.sqrt(shifted * shifted + self._term) + np.abs(shifted) + 1e-30
        root = np.where(shifted > 0, both, self._term / both) / 2
        out[...] = self._units.rotate(np.where(self._valid, root + self._black, q))


class Constraint(PixelBlock):
    """The picture repeats itself in the grid's mirrored margins and, if `nonneg`, is nowhere below black."""

    def __init__(self, like: Array, grid: Grid, mu: float, units: Units, *, nonneg: bool) -> None:
        super().__init__(like, mu)
        self._grid, self._units = grid, units
        self._black = units.black(like) if nonneg else None
        self._share = 1 / grid.mirror(grid.fold(np.ones(grid.shape, like.dtype))) if grid.has_mirror else None

    def prox(self, p: Array, out: Array) -> None:
        out[...] = p
        if self._share is not None:
            self._grid.mirror(self._grid.fold(out))
            out *= self._share
        if self._black is not None:
            out[...] = self._units.rotate(np.maximum(self._units.rotate_back(out), self._black))
