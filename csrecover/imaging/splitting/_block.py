"""The terms of the objective, as the system sees them."""

from abc import ABC, abstractmethod

import numpy as np

from ..._checks import Array
from .. import _fourier


class Block(ABC):
    """One term f(L x). Arrays have the channels on their first axis."""

    p: Array
    mu: Array | float  # broadcasts against p
    energy: Array | float  # the spectrum of LᵀμL
    transfer: Array | None = None  # the spectrum of a convolution that L starts with, and that the system applies
    pull: Array  # the rest of Lᵀ applied to μ(2c − p), as `step` left it
    slack: Array | None = None  # the spectrum of the variance of a Gaussian error that is added to L x
    spectral = False  # whether `step` takes the spectrum of x, and leaves that of `pull`

    @abstractmethod
    def step(self, x: Array, alpha: float) -> float:
        """Set p ← p − alpha G, where `x` has passed through `transfer`, and update `pull`. Return Σ μG²."""

    @property
    def size(self) -> int:
        """The length of `vector`."""
        return self.p.size

    def vector(self, unit: float) -> Array:
        """p as a new flat array, scaled so that the metric μ / `unit` is Euclidean."""
        return (self.p * self._scale(unit)).ravel()

    def load(self, vector: Array, unit: float) -> None:
        """The inverse of `vector`."""
        np.divide(vector.reshape(self.p.shape), self._scale(unit), out=self.p)

    def straighten(self, G: Array) -> None:  # noqa: B027
        """Make G, a difference of two `vector`s, Euclidean in place, if scaling alone could not."""

    def _scale(self, unit: float) -> Array:
        return np.sqrt(np.asarray(self.mu, float) / unit).astype(self.p.dtype)


class Penalty(Block):
    """A term of a prior."""

    @abstractmethod
    def confine(self, region: Array) -> None:
        """Lift the penalty from the coefficients that are centred outside `region`."""

    def expect(self, noise: Array) -> None:
        """Take note that the noise varies. It is given by channel and pixel, as a multiple of the unit."""

    def reweight(self, strength: Array | float) -> None:
        """Set the weights from the present coefficients, if the prior adapts. `strength` may vary by channel."""

    def settle(self) -> bool:
        """Take note that the pilot runs are over. Returns whether that has changed `energy`."""
        return False


class PixelBlock(Block):
    """A term whose L is the identity or one convolution."""

    mu: float

    def __init__(self, like: Array, mu: float, transfer: Array | None = None, slack: Array | None = None) -> None:
        self.mu, self.transfer, self.slack = mu, transfer, slack
        self.energy = mu if transfer is None else mu * _fourier.gram(transfer, like.ndim)
        if slack is not None:
            self.energy = self.energy / (1 + mu * slack)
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
