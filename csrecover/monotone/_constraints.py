"""The `constraint` argument as a projection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array, choice, numeric

Projection = Callable[[Array], Array]


def as_projection(constraint: Any, shape: tuple[int, ...]) -> Projection:
    if constraint is None:
        return lambda x: x
    if isinstance(constraint, str):
        choice("constraint", constraint, ["nonneg"])
        return lambda x: np.maximum(x, 0)
    if callable(constraint):
        return same_shape("constraint", constraint, shape)
    try:
        low, high = constraint
    except (TypeError, ValueError):
        raise TypeError(
            "constraint must be None, 'nonneg', a pair (lower, upper) or a function that projects"
        ) from None
    lower, upper = _bound("lower", low, -np.inf, shape), _bound("upper", high, np.inf, shape)
    if (lower > upper).any() or np.isposinf(lower).any() or np.isneginf(upper).any():
        raise ValueError("constraint is an empty set: each lower bound must be at most its upper bound")
    return lambda x: np.clip(x, lower, upper)


def same_shape(name: str, function: Callable[[Array], Any], shape: tuple[int, ...]) -> Projection:
    """Wrap a user's function, which may overwrite its argument or reuse its output, and check what it returns."""

    def checked(x: Array) -> Array:
        value = np.array(numeric(f"the value of {name}", function(x.copy())), dtype=float)
        if value.shape != shape:
            raise ValueError(f"{name} returned shape {value.shape} for an argument of shape {shape}")
        return value

    return checked


def _bound(side: str, value: Any, default: float, shape: tuple[int, ...]) -> Array:
    name = f"the {side} bound of constraint"
    bound = numeric(name, default if value is None else value).astype(float)
    if np.isnan(bound).any():
        raise ValueError(f"{name} contains NaN")
    try:
        return np.broadcast_to(bound, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {bound.shape}, but x0 has shape {shape}") from None
