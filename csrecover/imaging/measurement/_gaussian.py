"""White Gaussian noise."""

import numpy as np

from ..._checks import Array
from .._units import Units
from ..splitting._block import PixelBlock


class GaussianData(PixelBlock):
    """½‖y − b‖² over the valid pixels of y = K x. `valid` has one channel, or one for each of the picture's own."""

    def __init__(self, b: Array, valid: Array, K: Array, mu: float, units: Units) -> None:
        super().__init__(b, mu, K)
        self._b, self._gain = b, valid.astype(b.dtype) / (1 + mu)
        self._units = units if len(valid) > 1 else None

    def prox(self, p: Array, out: Array) -> None:
        np.subtract(self._b, p, out=out)
        if self._units is None:
            out *= self._gain
        else:
            out[...] = self._units.rotate(self._gain * self._units.rotate_back(out))
        out += p


def gaussian_term(b: Array, valid: Array, K: Array, kernel: Array, mu: float, units: Units) -> GaussianData | None:
    """The term beside a prior whose metric is `mu`. None if it is plain least squares, which needs no block."""
    if valid.all():
        return None
    # Observed pixels would like a metric of 1. The others move only if, through K, it is not far above μ.
    return GaussianData(b, valid, K, min(0.75 * mu**0.5, mu / float(np.square(kernel).sum())), units)
