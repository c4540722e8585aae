"""The same equations as A x = b, with rows that suit the iteration: of norm 1, and orthogonal where that is cheap.

Measurements are only turned and scaled, so white noise stays uncorrelated.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._checks import Array
from ...operators._linear_map import LinearMap, MatrixMap

_MOST_FACTORISED = 3000  # rows, or columns of a tall matrix; beyond that, factorising takes longer than the run
_LARGEST_GROUP, _MOST_GRAM = 600, 2**24  # rows that overlap only each other, and the entries of all their Gram matrices
_LOPSIDED = 1.5  # the root mean square of the eigenvalues of A Aᴴ over their mean, above which groups are looked for
_NEGLIGIBLE = 1e-7  # as a share of the largest norm; a row below it is rounding
_PROBES = 8
_UNEVEN = 2.5  # Rows are scaled one by one if the quartiles of their norms differ by more than this factor.


@dataclass(frozen=True, eq=False)
class Rows:
    """forward(x) = b + noise / norms, where the noise is the user's. Arrays have a row for each channel."""

    A: LinearMap
    divisors: Array | float  # what is left to divide A's output by
    b: Array
    norms: Array  # 0 for a measurement that sees nothing
    orthonormal: bool
    spare_count: int = 0  # how many measurements were set aside, since they hold nothing but noise
    spare_size: float = 0.0  # their root mean square

    def forward(self, x: Array) -> Array:
        if not isinstance(self.A, MatrixMap):
            return np.array([self.A.forward(one.astype(np.result_type(one, float))) for one in x]) / self.divisors
        self.A.count += len(x) - 1
        return self.A.forward(x.T).T / self.divisors

    def adjoint(self, y: Array) -> Array:
        if not isinstance(self.A, MatrixMap):
            return np.array([self.A.adjoint(one) for one in y / self.divisors])
        self.A.count += len(y) - 1
        return self.A.adjoint((y / self.divisors).T).T


class _Turned(LinearMap):
    """A, with each consecutive group of its measurements turned by a unitary matrix of its own."""

    def __init__(self, A: LinearMap, turns: Array) -> None:
        super().__init__(A.shape)
        self._A, self._turns, self.count = A, turns, A.count

    @property
    def is_complex(self) -> bool:
        return self._A.is_complex

    def turn(self, y: Array) -> Array:
        return (y.conj().reshape(len(self._turns), 1, -1) @ self._turns).conj().ravel()

    def _forward(self, x: Array) -> Array:
        return self.turn(self._A.forward(x))

    def _adjoint(self, y: Array) -> Array:
        return self._A.adjoint((self._turns @ y.reshape(len(self._turns), -1, 1)).ravel())


def balance(A: LinearMap, b: Array, dtype: type) -> Rows:
    """A dense matrix is copied, in the precision of `dtype`, unless it is huge."""
    if isinstance(A.matrix, np.ndarray) and min(A.shape) <= _MOST_FACTORISED:
        return _factorised(A.matrix, b, np.result_type(dtype, np.complex64) if A.is_complex else np.dtype(dtype))

    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], (2, A.shape[0])).astype(complex if A.is_complex else float)
    echoes = np.array([_echo(A, y) for y in signs])
    first, second = echoes * signs  # Both are the squared norms, if the rows are orthogonal.
    if np.all(np.abs(first - second) <= 1e-3 * np.abs(first) + 1e-7 * np.abs(first).max()):
        return _scaled(A, b, np.sqrt(np.abs(first)), orthogonal=True)
    lopsided = math.sqrt(np.mean(np.abs(first / first.real.mean()) ** 2)) > _LOPSIDED
    grams = _grams(A, signs[0], echoes[0]) if lopsided and not A.real_linear else None
    if grams is not None:
        energies, turns = np.linalg.eigh(grams)
        turned = _Turned(A, turns)
        norms = np.sqrt(np.where(energies > 1e-6 * energies.max(), energies, 0)).ravel()
        return _scaled(turned, np.array([turned.turn(one) for one in b]), norms, orthogonal=True)
    probes = (rng.choice([-1.0, 1.0], A.shape[1]) for _ in range(_PROBES))
    norms = np.sqrt(sum(np.abs(A.forward(x - x.mean())) ** 2 for x in probes) / _PROBES)
    return _scaled(A, b, norms, orthogonal=False)


def _scaled(A: LinearMap, b: Array, norms: Array, *, orthogonal: bool) -> Rows:
    """Where rows overlap, a few short ones stay short: scaled up, those that graze a corner would outweigh the rest."""
    seen = norms > _NEGLIGIBLE * norms.max()
    _require_sight(seen)
    if not orthogonal:
        low, typical, high = np.quantile(norms[seen], [0.25, 0.5, 0.75])
        uneven = high > _UNEVEN * low
        norms = np.maximum(norms, low / 2) if uneven else np.where(norms > _UNEVEN * high, norms, typical)
    divisors = np.where(seen, norms, np.inf)
    return Rows(A, divisors, b / divisors, norms * seen, orthogonal)


def _factorised(matrix: Array, b: Array, dtype: np.dtype) -> Rows:
    """Rows along the singular vectors. What no picture could have given is set aside as noise."""
    (m, n), spare, unit = matrix.shape, b[:, :0], float(np.abs(matrix).max()) or 1.0
    matrix = matrix / unit  # Its squares must stay in range.
    if m > n:
        U, values, Vh = linalg.svd(matrix, full_matrices=False, check_finite=False)
        turned = b @ U.conj()
        matrix, b, spare = values[:, None] * Vh, turned, b - turned @ U.T
    else:
        gram = matrix @ matrix.conj().T
        norms = np.sqrt(gram.diagonal().real)
        if np.any(np.abs(gram - np.diag(gram.diagonal())) > 1e-6 * np.outer(norms, norms)):
            U = linalg.eigh(gram, check_finite=False, driver="evd")[1]
            matrix, b = U.conj().T @ matrix, b @ U.conj()
    norms = np.linalg.norm(matrix, axis=1)
    seen = norms > _NEGLIGIBLE * norms.max()
    _require_sight(seen)
    count, spare, norms = (m - int(seen.sum())) * len(b), np.hstack([spare, b[:, ~seen]]), norms[seen]
    size = float(linalg.norm(spare.ravel())) / math.sqrt(count) if count else 0.0
    unit_rows = MatrixMap((matrix[seen] / norms[:, None]).astype(dtype, copy=False))
    return Rows(unit_rows, 1.0, b[:, seen] / (unit * norms), unit * norms, True, count, size)


def _grams(A: LinearMap, y: Array, echo: Array) -> Array | None:
    """The blocks of A Aᴴ if it is block diagonal, as in block sensing. `echo` is A Aᴴ y, to check them by."""
    m = len(y)
    reach = np.abs(_echo(A, y * (np.arange(m) < 2)))
    size = 1 + int(np.flatnonzero(reach > 1e-6 * reach.max()).max(initial=0))
    if m % size or size > _LARGEST_GROUP or m * size > _MOST_GRAM:
        return None
    alone = _echo(A, y * (np.arange(m) // size % 2)).reshape(-1, size)[::2]
    if np.abs(alone).max() > 1e-5 * np.abs(echo).max():
        return None
    columns = [_echo(A, (np.arange(m) % size == j).astype(y.dtype)).reshape(-1, size) for j in range(size)]
    grams = np.stack(columns, axis=-1)
    mismatch = np.abs((grams @ y.reshape(-1, size, 1)).ravel() - echo).max()
    return grams if mismatch <= 1e-4 * np.abs(echo).max() else None


def _require_sight(seen: Array) -> None:
    if not seen.any():
        raise ValueError("A is zero, so it measures nothing")


def _echo(A: LinearMap, y: Array) -> Array:
    return A.forward(A.adjoint(y))
