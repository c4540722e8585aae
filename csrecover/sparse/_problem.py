"""The arguments that describe a recovery problem, checked and brought into the solvers' terms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .. import _checks as check
from .._checks import Array
from ..monotone import Monitor
from ..operators import dct, wavelet
from ..operators._adjoint import require_adjoint
from ..operators._base import as_shape
from ..operators._linear_map import LinearMap, MatrixMap, OperatorMap, as_linear_map, check_data
from .lasso._data_term import Fit, Products
from .lasso._free import Change, change_of_variables
from .matrices._working_set import WorkingSetSolver
from .methods._solver import Solver


class _Composed(LinearMap):
    """A ∘ W. One application counts as one of A."""

    def __init__(self, A: LinearMap, W: LinearMap) -> None:
        super().__init__((A.shape[0], W.shape[1]))
        self._A, self._W, self.count = A, W, A.count

    @property
    def is_complex(self) -> bool:
        return self._A.is_complex or self._W.is_complex

    def _forward(self, x: Array) -> Array:
        y = self._A.forward(self._W.forward(x))
        self.count, self.single_precision = self._A.count, self._A.single_precision or self._W.single_precision
        return y

    def _adjoint(self, y: Array) -> Array:
        x = self._W.adjoint(self._A.adjoint(y))
        self.count, self.real_linear = self._A.count, self._A.real_linear or self._W.real_linear
        return x


@dataclass(frozen=True)
class Problem:
    A: LinearMap  # from coefficients to measurements
    columns: Array  # the right-hand sides, one a row
    several: bool  # whether b had two axes
    W: LinearMap | None
    shape: tuple[int, ...]  # of one signal
    weights: Array
    change: Change | None  # between the user's coefficients and the solver's
    nonneg: bool
    real: bool
    stacked: bool  # whether real and imaginary parts have become separate rows

    def prepare(self, b: Array, method: str, monitor: Monitor, many: bool = False) -> tuple[Solver, Fit, float]:
        """A solver for b / scale, its fit at x = 0, and that scale: a power of 2 that keeps squares in range.

        If `many` problems are to be solved, a small operator is turned into a matrix, which costs fewer products.
        """
        A, (m, n) = self.A, self.A.shape
        scale = 2.0 ** math.frexp(float(np.abs(b).max()))[1]
        b = b.astype(complex) / scale if A.is_complex else b / scale
        back = A.adjoint(b)
        if not (b.all() and np.isfinite(back).all()):
            A.require_finite("A")
        if not np.isfinite(back).all():
            raise ValueError("the adjoint of A returns NaN or infinite values")
        if A.matrix is None:
            require_adjoint(A, *A.probe, b, back)
        if not 1e-100 < A.column_energy < 1e100:
            raise ValueError(f"the columns of A have norms near {math.sqrt(A.column_energy):.0e}; rescale A")
        dtype = complex if np.iscomplexobj(back) and not self.real else float
        term = Products(A, b, dtype, A.column_energy)
        zero = Fit(np.zeros(n, dtype=dtype), -back if dtype is complex else -back.real, term.bb, -b)
        small = n <= 2048 and m * n <= 2**22 and not A.real_linear
        if (
            many
            and small
            and method == "dppm"
            and A.matrix is None
            and A.is_complex == (dtype is complex) == np.iscomplexobj(b)
        ):
            A.matrix = A.columns(np.arange(n))
        solver = WorkingSetSolver if method == "dppm" and A.matrix is not None else Solver
        return solver(term, self.weights, self.nonneg, method, monitor), zero, scale

    def coefficients(self, solved: Array) -> Array:
        """The user's coefficients, as a new array."""
        return solved.copy() if self.change is None else self.change.to_user @ solved

    def signal(self, coef: Array) -> Array:
        return (coef if self.W is None else self.W.forward(coef)).reshape(self.shape)

    def starts(self, x0: Any) -> Array:
        """`x0` as coefficients, one row for each right-hand side."""
        start = check.finite_array("x0", x0, allow_complex=True)
        n, count = self.A.shape[1], len(self.columns)
        if self.several and start.ndim > 1 and start.shape[-1] == count and start.shape != self.shape:
            rows = start.reshape(-1, count).T
        else:
            rows = np.broadcast_to(start.ravel(), (count, start.size))
        if rows.shape[1] != n:
            what = "columns of A" if self.W is None else "coefficients of the basis (pass a result's coef)"
            raise ValueError(f"x0 has shape {start.shape}, but there are {n} {what}")
        rows = rows if self.change is None else (self.change.to_solver @ rows.T).T
        return np.maximum(rows.real, 0) if self.nonneg else rows


def describe(A: Any, b: Any, basis: Any, shape: Any, weights: Any, nonneg: bool, real: bool) -> Problem:
    linear = as_linear_map("A", A)
    m, n = linear.shape
    data = check_data(b, linear)
    dims = (n,) if shape is None else as_shape("shape", shape)
    if math.prod(dims) != n:
        raise ValueError(f"shape {dims} holds {math.prod(dims)} values, but A has {n} columns")
    if nonneg and basis is not None:
        raise ValueError("nonneg cannot be combined with basis: it would bound the coefficients, not the signal")

    W = None
    if basis is not None:
        linear, W = _with_basis(linear, basis, linear.dims or dims if shape is None else dims)
    real, columns = bool(real or nonneg), np.ascontiguousarray(data.reshape(m, -1).T)
    if real and W is not None and W.is_complex:
        raise ValueError("real cannot be combined with a complex basis: it would bind the coefficients, not the signal")
    stacked = False
    if linear.matrix is not None:
        linear, columns = _in_one_field(linear, columns, real)
        stacked = linear.shape[0] > m
    w = _weights(weights, linear.shape[1])
    change = change_of_variables(linear, w, bool(nonneg), real)
    if change is not None:
        linear = _compose(linear, MatrixMap(change.to_user))
    return Problem(linear, columns, data.ndim == 2, W, dims, w, change, bool(nonneg), real, stacked)


def _with_basis(A: LinearMap, basis: Any, dims: tuple[int, ...]) -> tuple[LinearMap, LinearMap]:
    if isinstance(basis, str):
        try:
            named = dct(dims) if basis == "dct" else wavelet(dims, basis)
        except ValueError as error:
            raise ValueError(f"basis must be 'dct', an orthonormal wavelet or an operator: {error}") from None
        if isinstance(A.matrix, np.ndarray):  # A W as a matrix opens the way to working sets.
            A.require_finite("A")
            return MatrixMap(np.ascontiguousarray(named.rmatmat(A.matrix.T).T)), OperatorMap("basis", named)
        basis = named
    W = as_linear_map("basis", basis)
    if W.shape[0] != A.shape[1]:
        raise ValueError(f"basis makes signals of length {W.shape[0]}, but A has {A.shape[1]} columns")
    A.require_finite("A")
    W.require_finite("basis")
    if isinstance(W, OperatorMap):
        y = np.random.default_rng(1).standard_normal(W.shape[0]).astype(W.probe[1].dtype)
        require_adjoint(W, *W.probe, y, W.adjoint(y))
    return _compose(A, W), W


def _compose(A: LinearMap, W: LinearMap) -> LinearMap:
    return _Composed(A, W) if A.matrix is None or W.matrix is None else as_linear_map("A", A.matrix @ W.matrix)


def _in_one_field(A: LinearMap, columns: Array, real: bool) -> tuple[LinearMap, Array]:
    """Make a matrix, its data and its unknown all real or all complex."""
    if not (A.is_complex or np.iscomplexobj(columns)):
        return A, columns
    if not real:
        return MatrixMap(A.matrix.astype(complex, copy=False)), columns
    stack = sparse.vstack if sparse.issparse(A.matrix) else np.vstack
    return as_linear_map("A", stack([A.matrix.real, A.matrix.imag])), np.hstack([columns.real, columns.imag])


def _weights(weights: Any, n: int) -> Array:
    if weights is None:
        return np.ones(n)
    w = check.finite_array("weights", weights)
    if w.ndim and w.size != n:
        raise ValueError(f"weights has {w.size} entries, but there are {n} unknowns")
    if (w < 0).any():
        raise ValueError(f"weights must be nonnegative, but the least is {w.min():g}")
    return np.abs(w.ravel() if w.ndim else np.full(n, w))  # −0.0 has a negative reciprocal.
