"""How much each band of a frame counts towards the size that sets the weights of each other band."""

import numpy as np

from ..._checks import Array
from .._fitted import FITTED
from ._frames import Level


def band_mixing(level: Level, rule: str) -> Array:
    """An edge that shows in one band shows in the bands next to it; in cosines, above all in the lower ones.

    `rule` names the set of fitted constants.
    """
    names = ("adjacent", "lower", "axial", "diagonal", "transposed", "mean")
    near, lower, crossing, corner, turned, mean = (FITTED[f"{rule}.mixing.{name}"] for name in names)
    orders = level.orders
    steps = orders[None] - orders[:, None]
    distance, rise = np.abs(steps).sum(axis=2), steps.sum(axis=2)

    def mean_over(chosen: Array) -> Array:
        return chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1)

    if level.ndim == 1 or len(level.filters) == 2:
        return np.eye(len(orders)) + near * mean_over(distance == 1)
    axial = np.count_nonzero(orders, axis=1) == 1
    diagonal = (distance == 2) & (np.abs(rise) == 2) & (np.abs(steps).max(axis=2) == 1)
    transposed = (np.sort(orders)[None] == np.sort(orders)[:, None]).all(axis=2)
    adjacent = mean_over(distance == 1) * (near - lower * rise - crossing * (axial[:, None] != axial))
    related = adjacent + corner * mean_over(diagonal) + turned * mean_over(transposed)
    return np.eye(len(orders)) + related - mean / len(orders)
