"""The term ½‖Ax − b‖², through products with A or through a Gram matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array
from ..._spectral import largest_eigenvalue
from ...operators._linear_map import LinearMap
from ..matrices._loops import combine_rows
from ._loops import inner

_THREADED = 10_000  # entries, beyond which OpenBLAS wakes its threads for an inner product and leaves them spinning


def dot(a: Array, b: Array) -> float:
    """The real inner product."""
    return float(np.vdot(a, b).real) if a.size <= _THREADED else inner(a.ravel(), b.ravel())


@dataclass(slots=True)
class Fit:
    """A point with what is known there. Its arrays are never changed."""

    x: Array
    g: Array  # Aᴴ r
    rr: float  # ‖r‖²
    r: Array  # A x − b; empty under a Gram matrix


class DataTerm(ABC):
    size: int
    dtype: type
    bb: float  # ‖b‖²
    column_energy: float  # the mean of ‖column‖², or an estimate of it

    @abstractmethod
    def at(self, x: Array) -> Fit: ...

    @abstractmethod
    def line(self, d: Array) -> tuple[float, Array]:
        """‖A d‖², and the product that `move` needs."""

    @abstractmethod
    def move(self, fit: Fit, x: Array, alpha: float, d: Array, product: Array) -> Fit:
        """The fit at x = fit.x + α d."""

    @abstractmethod
    def hessian(self, d: Array) -> Array:
        """AᴴA d."""

    @cached_property
    def lipschitz(self) -> float:
        """‖A‖², from slightly above."""
        start: Array = np.random.default_rng(0).standard_normal(self.size).astype(self.dtype)
        return largest_eigenvalue(self.hessian, start) or 1.0


class Products(DataTerm):
    """One product with A and one with Aᴴ for each step. x is real or complex as `dtype` says."""

    def __init__(self, A: LinearMap, b: Array, dtype: type, column_energy: float) -> None:
        self.A, self.b = A, b
        self.size, self.dtype, self.bb, self.column_energy = A.shape[1], dtype, dot(b, b), column_energy

    def at(self, x: Array) -> Fit:
        return self.with_residual(x, self.A.forward(x) - self.b if x.any() else -self.b)

    def with_residual(self, x: Array, r: Array) -> Fit:
        return Fit(x, self.gradient(r), dot(r, r), r)

    def gradient(self, r: Array) -> Array:
        g = self.A.adjoint(r)
        return np.ascontiguousarray(g.real) if self.dtype is float else g

    def line(self, d: Array) -> tuple[float, Array]:
        Ad = self.A.forward(d)
        return dot(Ad, Ad), Ad

    def move(self, fit: Fit, x: Array, alpha: float, d: Array, product: Array) -> Fit:
        return self.with_residual(x, fit.r + alpha * product)

    def hessian(self, d: Array) -> Array:
        return self.gradient(self.A.forward(d))


class Gram(DataTerm):
    """The same term from one fit and AᵀĀ, the leading block of H. Columns have norms of about 1.

    Everything is measured from that anchor, so rounding errors are relative to the distance from it. With
    several right-hand sides, x has a row of `width` entries for each column.
    """

    def __init__(self, H: Array, anchor: Fit, bb: float, width: int = 1) -> None:
        self.H, self._anchor, self.width = H, anchor, width
        self.size, self.dtype, self.bb, self.column_energy = (
            anchor.x.size,
            complex if H.dtype.kind == "c" else float,
            bb,
            1.0,
        )
        self.work = 0.0  # multiply-adds

    def at(self, x: Array) -> Fit:
        d = x - self._anchor.x
        return self.move(self._anchor, x, 1.0, d, self.hessian(d))

    def line(self, d: Array) -> tuple[float, Array]:
        Hd = self.hessian(d)
        return dot(d, Hd), Hd

    def move(self, fit: Fit, x: Array, alpha: float, d: Array, product: Array) -> Fit:
        g = fit.g + alpha * product
        return Fit(x, g, max(fit.rr + alpha * dot(fit.g + g, d), 0.0), fit.r)

    def hessian(self, d: Array) -> Array:
        if self.width > 1:
            count = self.size // self.width
            self.work += count * self.size
            return (self.H[:count, :count].T @ d.reshape(count, self.width)).ravel()
        self.work += self.size * np.count_nonzero(d)
        return combine_rows(self.H, d, self.size)
