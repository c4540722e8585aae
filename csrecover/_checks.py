"""Input checks for the public functions. Each error names the argument and the cause."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def numeric(name: str, value: Any, *, allow_complex: bool = False) -> Array:
    """`value` as a non-empty array of numbers in its own dtype. It may share memory with `value`."""
    if hasattr(value, "__dask_graph__"):  # NumPy would compute it too, and then drop any mask.
        value = value.compute()
    require_unmasked(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind == "O" and array.ndim:
        array = _unboxed(name, array)
    if array.dtype.kind not in "biufc":
        held = f"an array of {array.dtype}" if array.ndim else type(value).__name__
        raise TypeError(f"{name} must be an array of numbers, not {held}")
    if array.dtype.kind == "c" and not allow_complex:
        raise TypeError(f"{name} must be real, not complex")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape})")
    return array


def _unboxed(name: str, array: Array) -> Array:
    """Python objects as one type of number. A DataFrame with boolean or nullable columns converts to such objects."""
    items = array.ravel().tolist()
    if strange := {kind for kind in set(map(type, items)) if not issubclass(kind, numbers.Number | np.bool_)}:
        first = next(k for k, item in enumerate(items) if type(item) in strange)
        place = [int(k) for k in np.unravel_index(first, array.shape)]
        raise TypeError(f"{name} must be an array of numbers, but holds {items[first]!r:.40} at index {place}")
    return np.array(items).reshape(array.shape)


def require_unmasked(name: str, value: Any) -> None:
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        raise ValueError(f"{name} is a masked array with masked entries; fill or remove them first")


def require_finite(name: str, array: Array) -> None:
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        raise ValueError(f"{name} contains NaN or infinite values ({len(bad)}, the first at index {bad[0].tolist()})")


def finite_array(name: str, value: Any, *, allow_complex: bool = False) -> Array:
    """`value` as a finite, contiguous float64 (or complex128) copy."""
    array = numeric(name, value, allow_complex=allow_complex)
    require_finite(name, array)
    return np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")


def number(name: str, value: Any, *, positive: bool = False, signed: bool = False) -> float:
    """A finite real number that is at least zero: above zero if `positive`, and of either sign if `signed`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    if (result < 0 and not signed) or (positive and result == 0):
        raise ValueError(f"{name} must be {'positive' if positive else 'nonnegative'}, not {result:g}")
    return result


def integer(name: str, value: Any, *, minimum: int = 1) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, options))}")
    return value


def optional_callable(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")


def optional_flag(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return None if value is None else bool(value)
