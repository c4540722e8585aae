"""`groups` and `weights`, checked."""

from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Array


def check_groups(groups: Any, n: int) -> Array | None:
    """Each coefficient's group, numbered from 0 in the order of the sorted labels."""
    if groups is None:
        return None
    try:
        labels = np.asarray(groups)
    except ValueError:
        raise ValueError("groups must be a label for each unknown, or a size; not lists of indices") from None
    if labels.ndim == 0:
        size = check.integer("groups", labels.item())
        if n % size:
            raise ValueError(f"groups of {size} do not divide the {n} unknowns; give a label for each unknown instead")
        return np.arange(n) // size
    if labels.size != n:
        raise ValueError(f"groups has {labels.size} labels, but there are {n} unknowns")
    check.require_finite("groups", labels)
    try:
        numbered = np.unique(labels.ravel(), return_inverse=True)[1]
    except TypeError:
        raise TypeError("the labels in groups must be all numbers or all strings") from None
    if labels.ndim > 1 and n > 1 and numbered.max() == n - 1:
        raise ValueError("groups has no label twice: give a label for each unknown, not lists of indices")
    return numbered


def check_weights(weights: Any, n: int, labels: Array | None) -> Array:
    """A weight for each coefficient. Those of one group are equal, or infinite."""
    if weights is None:
        return np.ones(n)
    w = check.numeric("weights", weights).astype(float)
    if np.isnan(w).any():
        raise ValueError("weights contains NaN")
    if (w < 0).any():
        raise ValueError(f"weights must be nonnegative, but the least is {w.min():g}")
    w = np.abs(w.ravel() if w.ndim else np.full(n, w))  # −0.0 has a negative reciprocal.
    if labels is None:
        if w.size != n:
            raise ValueError(f"weights has {w.size} entries, but there are {n} unknowns")
        return w
    count = int(labels.max()) + 1
    if w.size != n:
        if w.size != count:
            raise ValueError(f"weights has {w.size} entries, but there are {n} unknowns in {count} groups")
        return w[labels]
    least = np.full(count, np.inf)
    np.minimum.at(least, labels, w)
    if (odd := np.flatnonzero(np.isfinite(w) & (w != least[labels]))).size:
        pair = f"{least[labels[odd[0]]]:g} and {w[odd[0]]:g}"
        raise ValueError(f"a group has one weight, but weights has {pair} in the group of entry {odd[0]}")
    return w
