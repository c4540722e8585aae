"""The textbook problem, minimise ½‖M K S c − b‖² + lam ‖c‖₁, for a wavelet basis S and a mask M."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._checks import Array
from .. import _fourier
from .._grid import Grid
from ..calibration._crops import Piece
from ..calibration._holes import fill_holes
from ..splitting._block import Block
from ._basis import WaveletBasis


class Textbook:
    """The problem's operator and data, in the picture's own units and in double precision.

    With an unknown boundary the basis spans the margin too. Otherwise it spans the picture alone.
    """

    def __init__(self, piece: Piece, kernel: Array, boundary: str, wavelet: str) -> None:
        picture, valid = piece
        b = np.array(np.moveaxis(picture, -1, 0), float, order="C")
        self.grid = Grid(b.shape[1:], kernel.shape, [(boundary, boundary)] * kernel.ndim)
        self.K = _fourier.transfer(kernel, self.grid.shape)
        self._adjoint = self.K.conj()
        self.basis = WaveletBasis(self.grid.picture if boundary == "reflect" else self.grid.shape, wavelet, len(b))
        self.unknowns = len(b) * math.prod(self.basis.dims)
        known = np.ones(b.shape, bool) if valid is None else np.broadcast_to(np.moveaxis(valid, -1, 0), b.shape)
        b[~known] = 0
        self.valid, self.b = self.grid.embed(known), self.grid.embed(b)
        self.complete = bool(self.valid.all())
        self.filled = self.grid.extend(fill_holes(b, known))

    def start(self) -> Array:
        """The coefficients of the blurred picture, from which every method starts."""
        return self.basis.analyse(self.filled[self.grid.inside] if self.grid.has_mirror else self.filled)

    def picture(self, c: Array) -> Array:
        return np.moveaxis(self.basis.synthesise(c)[self.grid.inside], 0, -1)

    def observe(self, x: Array) -> Array:
        """M K x, for x on the grid."""
        y = _fourier.convolve(x, self.K)
        return y if self.complete else y * self.valid

    def forward(self, c: Array) -> Array:
        x = self.basis.synthesise(c)
        return self.observe(self.grid.mirror(self.grid.embed(x)) if self.grid.has_mirror else x)

    def adjoint(self, r: Array) -> Array:
        x = _fourier.convolve(r if self.complete else r * self.valid, self._adjoint)
        return self.basis.analyse(self.grid.fold(x)[self.grid.inside] if self.grid.has_mirror else x)

    def operator(self) -> LinearOperator:
        return LinearOperator(
            (self.b.size, self.unknowns),
            matvec=lambda c: self.forward(c).reshape(-1),
            rmatvec=lambda r: self.adjoint(r.reshape(self.b.shape)),
            dtype=float,
        )

    def bounds(self, c: Array, x: Array, lam: float) -> tuple[float, float]:
        """The objective at `c`, and a lower bound on its minimum from the residual of any `x` on the grid."""
        misfit = self.forward(c)
        misfit -= self.b
        objective = _dot(misfit, misfit) / 2 + lam * float(np.abs(c).sum())
        r = np.subtract(self.b, self.observe(x), out=misfit)
        rr, rb, steepest = _dot(r, r), _dot(r, self.b), float(np.abs(self.adjoint(r)).max())
        # The dual value s·rb − s²·rr/2 holds for any s with |s|·‖Aᵀr‖∞ ≤ lam.
        s = min(abs(rb) / rr, lam / steepest if steepest else math.inf) if rr else 0.0
        return objective, s * abs(rb) - s * s * rr / 2


class BasisPenalty(Block):
    """lam ‖c‖₁ for x = S c.

    S Sᵀ = I, but SᵀS need not be, since the basis pads awkward sizes. The coefficients nearest to v = 2c − p that
    give x are v + Sᵀ(x − S v), and those stand for L x. Mirrored margins are extra coefficients with no penalty.
    """

    mu: float

    def __init__(self, problem: Textbook, lam: float, mu: float) -> None:
        self._problem, self._limit = problem, lam / mu
        self.mu = self.energy = mu
        self._margin = ~problem.grid.unmirrored()
        self._count = problem.unknowns
        self.p = np.zeros(self._count + len(problem.b) * np.count_nonzero(self._margin))
        self._clipped, self._reflected = np.zeros((2, len(self.p)))
        self._image, self.pull = np.zeros((2, *problem.b.shape))

    @property
    def coefficients(self) -> Array:
        return (self.p - self._clipped)[: self._count]

    def step(self, x: Array, alpha: float) -> float:
        squares = 0.0
        if alpha:
            G = self._analyse(np.subtract(self._image, x, out=self._image))
            G += self._clipped
            squares = self.mu * _dot(G, G)
            G *= alpha
            self.p -= G
        np.clip(self.p[: self._count], -self._limit, self._limit, out=self._clipped[: self._count])
        np.subtract(self.p, self._clipped, out=self._reflected)
        self._reflected -= self._clipped
        self._image[...] = self._synthesise(self._reflected)
        np.multiply(self._image, self.mu, out=self.pull)
        return squares

    def _analyse(self, x: Array) -> Array:
        problem = self._problem
        if not problem.grid.has_mirror:
            return problem.basis.analyse(x)
        return np.concatenate([problem.basis.analyse(x[problem.grid.inside]), x[:, self._margin]], axis=None)

    def _synthesise(self, v: Array) -> Array:
        x = self._problem.basis.synthesise(v[: self._count])
        if self._problem.grid.has_mirror:
            x = self._problem.grid.embed(x)
            x[:, self._margin] = v[self._count :].reshape(len(x), -1)
        return x


def _dot(x: Array, y: Array) -> float:
    return float(np.einsum("i,i", x.reshape(-1), y.reshape(-1)))
