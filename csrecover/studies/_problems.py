"""The paper's five test problems and eight starts, with its misprints mended. The set is x ≥ 0."""

from collections.abc import Callable

import numpy as np

from .._checks import Array


def _modified_exponential(x: Array) -> Array:
    F = np.exp(x) - 1
    F[1:] += x[:-1]  # Printed with a minus sign; the tables need a plus.
    return F


def _logarithmic(x: Array) -> Array:
    return np.log(np.abs(x) + 1) - x / x.size


def _nonsmooth(x: Array) -> Array:
    return 2 * x - np.sin(np.abs(x))


def _min_max(x: Array) -> Array:
    return np.minimum(np.minimum(np.abs(x), x * x), np.maximum(np.abs(x), x * x * x))


def _exponential(x: Array) -> Array:
    return np.exp(x) - 1


PROBLEMS: dict[int, Callable[[Array], Array]] = {
    1: _modified_exponential,
    2: _logarithmic,
    3: _nonsmooth,
    4: _min_max,
    5: _exponential,
}

_STARTS: dict[int, Callable[[Array, int], Array]] = {
    1: lambda i, n: np.ones(n),
    2: lambda i, n: np.full(n, 0.1),
    3: lambda i, n: 0.5**i,
    4: lambda i, n: i - i / n,
    5: lambda i, n: (i - 1) / n,
    6: lambda i, n: 1 / i,
    7: lambda i, n: (n - i) / n,
    8: lambda i, n: i / n,
}


def starting_point(number: int, n: int) -> Array:
    return _STARTS[number](np.arange(1.0, n + 1), n)
