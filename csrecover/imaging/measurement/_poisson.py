"""Photon counts."""

import numpy as np

from ..._checks import Array
from .._units import Units
from ..splitting._block import PixelBlock


class PoissonData(PixelBlock):
    """Σ (y − b log y) over the valid pixels of y = K x, in photons."""

    def __init__(self, b: Array, valid: Array, K: Array, mu: float, units: Units) -> None:
        super().__init__(b, mu, K)
        self._units, self._valid = units, valid
        self._black = units.black(b)
        self._slope = units.scale / mu
        self._term = 4 * self._slope * np.maximum(units.rotate_back(b) - self._black, 0)

    def prox(self, p: Array, out: Array) -> None:
        q = self._units.rotate_back(p)
        shifted = q - (self._black + self._slope)
        # The positive root of y² − shifted·y − term/4, in the form that does not cancel.
        both = np.sqrt(shifted * shifted + self._term) + np.abs(shifted) + 1e-30
        root = np.where(shifted > 0, both, self._term / both) / 2
        out[...] = self._units.rotate(np.where(self._valid, root + self._black, q))


def poisson_term(b: Array, valid: Array, K: Array, kernel: Array, mu: float, units: Units) -> PoissonData:
    """The term beside a prior whose metric is `mu`."""
    return PoissonData(b, valid, K, 0.23 * mu**0.75, units)
