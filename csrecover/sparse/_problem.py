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
from ._joint import JointMap, unjoined
from ._structure import check_groups, check_weights
from .lasso._data_term import Fit, Products
from .lasso._free import Change, change_of_variables
from .lasso._lasso import Lasso
from .lasso._ridge import Elastic
from .matrices._working_set import WorkingSetSolver
from .methods._solver import Solver
from .penalties._entries import Entries
from .penalties._groups import Groups


class _Composed(LinearMap):
    """A ∘ W. One application counts as one of A."""

    def __init__(self, A: LinearMap, W: LinearMap) -> None:
        super().__init__((A.shape[0], W.shape[1]))
        self._A, self._W, self.count = A, W, A.count
        self._real_signal = _makes_real_of_complex(W)

    @property
    def is_complex(self) -> bool:
        return self._A.is_complex or self._W.is_complex

    def _forward(self, x: Array) -> Array:
        y = self._A.forward(self._W.forward(x))
        self.count, self.single_precision = self._A.count, self._A.single_precision or self._W.single_precision
        return y

    def _adjoint(self, y: Array) -> Array:
        signal = self._A.adjoint(y)
        x = self._W.adjoint(signal.real if self._real_signal else signal)
        self.count, self.real_linear = self._A.count, self._A.real_linear or self._W.real_linear
        return x


def _makes_real_of_complex(W: LinearMap) -> bool:
    """Whether W makes real signals of complex coefficients, as the inverse of a real FFT does."""
    return W.real_linear and not W.is_complex and not W.forward(1j * W.probe[0]).imag.any()


@dataclass(frozen=True)
class Problem:
    A: LinearMap  # from coefficients to measurements
    columns: Array  # the right-hand sides, one a row
    several: bool  # whether b had two axes, and its columns are separate problems
    W: LinearMap | None
    shape: tuple[int, ...]  # of one signal
    weights: Array  # finite, and equal within a group
    change: Change | None  # between the user's coefficients and the solver's, which lack the excluded ones
    nonneg: bool
    real: bool
    stacked: bool  # whether real and imaginary parts have become separate rows
    groups: Array | None = None  # the group of each of the solver's coefficients, numbered from 0 without gaps
    ridge: float = 0.0
    joint: int = 0  # the columns of b that share a support. A is then a `JointMap`, and they are one right-hand side

    def prepare(self, b: Array, method: str, monitor: Monitor, many: bool = False) -> tuple[Solver, Fit, float]:
        """A solver for b / scale, its fit at x = 0, and that scale: a power of 2 that keeps squares in range.

        If `many` problems are to be solved, a small operator is turned into a matrix, which costs fewer products.
        """
        A, single = self.A, unjoined(self.A)[0]
        m, n = single.shape
        scale = 2.0 ** math.frexp(float(np.abs(b).max()))[1]
        b = b.astype(complex) / scale if A.is_complex else b / scale
        back = A.adjoint(b)
        if not (b.all() and np.isfinite(back).all()):
            A.require_finite("A")
        if not np.isfinite(back).all():
            raise ValueError("the adjoint of A returns NaN or infinite values")
        if single.matrix is None:
            require_adjoint(A, *A.probe, b, back)
        if not 1e-100 < A.column_energy < 1e100:
            raise ValueError(f"the columns of A have norms near {math.sqrt(A.column_energy):.0e}; rescale A")
        dtype = complex if np.iscomplexobj(back) and not self.real else float
        term = Products(A, b, dtype, A.column_energy)
        zero = Fit(np.zeros(term.size, dtype=dtype), -back if dtype is complex else -back.real, term.bb, -b)
        small = n <= 2048 and m * n <= 2**22 and not A.real_linear
        if (
            many
            and small
            and method == "dppm"
            and single.matrix is None
            and A.is_complex == (dtype is complex) == np.iscomplexobj(b)
        ):
            single.matrix = single.columns(np.arange(n))
        solver = WorkingSetSolver if method == "dppm" and single.matrix is not None else Solver
        return solver(term, self._lasso(term), method, monitor), zero, scale

    def coefficients(self, solved: Array) -> Array:
        """The user's coefficients, as a new array; under `joint`, with a column for each of b."""
        solved = solved.reshape(-1, self.joint) if self.joint else solved
        return solved.copy() if self.change is None else self.change.to_user @ solved

    def signal(self, coef: Array) -> Array:
        if coef.ndim == 2:
            return np.stack([self.signal(column.copy()) for column in coef.T], axis=-1)
        return (coef if self.W is None else self.W.forward(coef)).reshape(self.shape)

    def starts(self, x0: Any) -> Array:
        """`x0` as the solver's coefficients, one row for each right-hand side."""
        start = check.finite_array("x0", x0, allow_complex=True)
        n = unjoined(self.A)[0].shape[1] if self.change is None else self.change.to_user.shape[0]
        count = self.joint or len(self.columns)
        if (self.several or self.joint) and start.ndim > 1 and start.shape[-1] == count and start.shape != self.shape:
            rows = start.reshape(-1, count).T
        else:
            rows = np.broadcast_to(start.ravel(), (count, start.size))
        if rows.shape[1] != n:
            what = "columns of A" if self.W is None else "coefficients of the basis (pass a result's coef)"
            raise ValueError(f"x0 has shape {start.shape}, but there are {n} {what}")
        rows = rows if self.change is None else (self.change.to_solver @ rows.T).T
        rows = rows.T.reshape(1, -1) if self.joint else rows
        return np.maximum(rows.real, 0) if self.nonneg else rows

    def _lasso(self, term: Products) -> Lasso:
        w, nonneg, gamma = self.weights, self.nonneg, 1 / (term.column_energy + self.ridge)
        penalty = Entries(w, nonneg, term.dtype is float) if self.groups is None else Groups(w, nonneg, self.groups)
        return (
            Elastic(term, penalty, gamma, rho=np.full(w.size, self.ridge))
            if self.ridge
            else Lasso(term, penalty, gamma)
        )


def describe(
    A: Any,
    b: Any,
    basis: Any,
    shape: Any,
    weights: Any,
    nonneg: bool,
    real: bool,
    joint: bool = False,
    groups: Any = None,
    ridge: float = 0.0,
) -> Problem:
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
    if real and W is not None and _makes_real_of_complex(W):
        real = False  # The signal is real already, and its coefficients must stay complex.
    stacked = False
    if linear.matrix is not None:
        linear, columns = _in_one_field(linear, columns, real)
        stacked = linear.shape[0] > m
    ridge, labels = check.number("ridge", ridge), check_groups(groups, linear.shape[1])
    linear, w, labels, change = _without_excluded(linear, check_weights(weights, linear.shape[1], labels), labels)
    # A ridge holds the free entries itself, and would not be ‖x‖² in other variables.
    free = None if ridge else change_of_variables(linear, w, bool(nonneg), real)
    if free is not None:
        linear = _compose(linear, MatrixMap(free.to_user))
        change = free if change is None else Change(change.to_user @ free.to_user, free.to_solver @ change.to_solver)
    width = len(columns) if joint and data.ndim == 2 else 0
    if width:
        labels = (np.arange(w.size) if labels is None else labels).repeat(width)
        linear, columns, w = JointMap(linear, width), columns.T.reshape(1, -1), w.repeat(width)
    several = data.ndim == 2 and not joint
    return Problem(linear, columns, several, W, dims, w, change, bool(nonneg), real, stacked, labels, ridge, width)


def _without_excluded(
    A: LinearMap, w: Array, labels: Array | None
) -> tuple[LinearMap, Array, Array | None, Change | None]:
    """Drop the entries of infinite weight. If that is all of them, one column of zeros stands in."""
    kept = np.flatnonzero(np.isfinite(w))
    if kept.size == w.size:
        return A, w, labels, None
    A.require_finite("A")
    pick = sparse.csr_array((np.ones(kept.size), (kept, np.arange(kept.size))), shape=(w.size, max(kept.size, 1)))
    change = Change(pick, sparse.csr_array(pick.T))
    if kept.size == 0:
        return _compose(A, MatrixMap(pick)), np.ones(1), None, change
    A = _Composed(A, MatrixMap(pick)) if A.matrix is None else as_linear_map("A", A.matrix[:, kept])
    return A, w[kept], None if labels is None else np.unique(labels[kept], return_inverse=True)[1], change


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
