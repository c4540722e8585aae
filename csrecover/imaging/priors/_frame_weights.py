"""The weights of a frame's penalty, from the noise that gets through to each band. All is in units of the noise.

Reweighting sets w = top / (m + floor), where m is the size of the coefficients nearby: a Laplace prior whose scale is
read from the picture. A Gaussian model of the picture says, for each band, how much of it the data determine and
how much noise comes with that; `top`, `floor` and the metric μ are products of powers of those quantities.

The constants were fitted by least squares on the error of restorations; docs/deblurring.md says on which pictures.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from .._fitted import FITTED
from ._bands import Bands
from ._frames import Level
from ._mixing import band_mixing

OWN_DISCOUNT = 0.3  # Part of a coefficient's own size is taken out of its m, or noise would hold itself up.
SHRINKAGE_IGNORED = 0.1  # This share of what the threshold took from a coefficient still counts towards its size.

_STRENGTH = {1: 4.7, 2: 3.5, 3: 4.7}  # by the number of axes
_USUAL_SHARE = 0.3  # of the frequencies that a moderate blur leaves above the noise


@dataclass(frozen=True, eq=False)
class Weights:
    """For one level of the frame. The first four are indexed by channel and band."""

    mu: Array
    initial: Array  # w before any reweighting
    top: Array
    floor: Array
    mixing: Array  # how much each band counts in each band's m
    shares: Array  # how much each channel counts in each channel's m
    own: float = OWN_DISCOUNT
    ignored: float = SHRINKAGE_IGNORED


def adaptive_weights(levels: Sequence[Level], bands: Bands, smoothing: float, sensor: str) -> list[Weights]:
    ndim, channels = levels[0].ndim, len(bands.level)
    depth = np.concatenate([np.full(len(level.orders), level.depth) for level in levels])
    relative, unit = np.clip(bands.noise / bands.level, 0.02, 3), bands.level * np.sqrt(bands.energy)
    determined = np.exp(bands.determined - 0.5)

    top = _STRENGTH[ndim] * smoothing * bands.energy * bands.frequency**2.05 * 0.5**depth
    top = top * bands.share**0.44 * determined**0.53 * relative**0.18
    top[1:] *= 2.1  # The later channels hold differences of colour, which are smooth.
    floor = 0.72 * unit * bands.share**0.53 * (bands.error / bands.noise) ** 0.32 / relative
    if sensor != "linear":
        top, floor = FITTED[f"{sensor}.top"] * top, FITTED[f"{sensor}.floor"] * floor
        top[1:] *= FITTED[f"{sensor}.colour"]
    mu = 0.44 * smoothing * bands.share**0.84 * determined**0.39 / relative**1.18 / bands.level**2

    shares = np.eye(channels)
    shares[1:, 0] = 0.9 * bands.level[1:, 0] / bands.level[0, 0]
    shares[0, 1:] = 0.4 / max(channels - 1, 1)
    result = []
    for level in levels:
        own = np.s_[:, depth == level.depth]
        result.append(
            Weights(mu[own], (top / (16 * unit))[own], top[own], floor[own], band_mixing(level, "blurred"), shares)
        )
    return result


def uniform_weights(levels: Sequence[Level], channels: int, lam: float, detail: float) -> list[Weights]:
    """One weight for every coefficient. `detail` is the mean difference between neighbouring pixels."""
    result = []
    for level in levels:
        ones = np.ones((channels, len(level.orders)))
        mu = 0.37 * np.clip(lam / detail, 1e-9, 1e6) * np.sqrt(len(level.orders))
        result.append(Weights(mu * ones, lam * ones, ones, ones, np.eye(ones.shape[1]), np.eye(channels)))
    return result


def objective_per_pixel(bands: Bands, smoothing: float) -> float:
    """About what the penalty comes to. A heavy blur leaves few degrees of freedom, and needs each more exactly."""
    return float(smoothing * np.exp(np.log(bands.share).mean()) / _USUAL_SHARE)
