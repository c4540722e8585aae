"""The weights of a frame's penalty, from the noise that gets through to each band. All is in units of the noise.

Reweighting sets w = top / (m + floor), where m is the size of the coefficients nearby: a Laplace prior whose scale is
read from the picture. A Gaussian model of the picture says, for each band, how much of it the data determine and
how much noise comes with that; `top`, `floor` and the metric μ are products of powers of those quantities.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from .._fitted import FITTED
from ._bands import Bands
from ._frames import Level
from ._mixing import band_mixing

_BY_AXES = {1: "blurred.signal", 3: "blurred.stack"}
_UNIFORM_METRIC = 0.37  # It also sets what `tol` means for a stated problem, so it is fixed.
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
    own: float = 0.0  # This share of a coefficient's own size is taken out of its m, or noise would hold itself up.
    ignored: float = 0.0  # This share of what the threshold took from a coefficient still counts towards its size.


def adaptive_weights(levels: Sequence[Level], bands: Bands, smoothing: float, sensor: str) -> list[Weights]:
    ndim, channels = levels[0].ndim, len(bands.level)
    depth = np.concatenate([np.full(len(level.orders), level.depth) for level in levels])
    unit = bands.level * np.sqrt(bands.energy)
    quantities = {
        "frequency": bands.frequency,
        "share": bands.share,
        "determined": np.exp(bands.determined - 0.5),
        "relative": np.clip(bands.noise / bands.level, 0.02, 3),
        "lost": bands.error / bands.noise,
    }

    def rule(name: str, *factors: str) -> Array:
        powers = (quantities[factor] ** FITTED[f"blurred.{name}.{factor}"] for factor in factors)
        return FITTED[f"blurred.{name}"] * functools.reduce(np.multiply, powers)

    top = smoothing * bands.energy * rule("top", "frequency", "share", "determined", "relative")
    top *= FITTED["blurred.depth.top"] ** depth
    top[1:] *= FITTED["blurred.colour.top"]  # The later channels hold differences of colour, which are smooth.
    floor = unit * rule("floor", "share", "lost") / quantities["relative"]
    if kind := _BY_AXES.get(ndim):
        top, floor = FITTED[f"{kind}.top"] * top, FITTED[f"{kind}.floor"] * floor
    if sensor != "linear":
        top, floor = FITTED[f"{sensor}.top"] * top, FITTED[f"{sensor}.floor"] * floor
        top[1:] *= FITTED[f"{sensor}.colour"]
    mu = smoothing * rule("metric", "share", "determined", "relative") / bands.level**2
    initial = top / (FITTED["blurred.initial"] * unit)

    shares = np.eye(channels)
    shares[1:, 0] = FITTED["blurred.colour.lead"] * bands.level[1:, 0] / bands.level[0, 0]
    shares[0, 1:] = FITTED["blurred.colour.follow"] / max(channels - 1, 1)
    result = []
    for level in levels:
        own = np.s_[:, depth == level.depth]
        common = band_mixing(level, "blurred"), shares, FITTED["blurred.own"], FITTED["blurred.ignored"]
        result.append(Weights(mu[own], initial[own], top[own], floor[own], *common))
    return result


def uniform_weights(levels: Sequence[Level], channels: int, lam: float, detail: float) -> list[Weights]:
    """One weight for every coefficient. `detail` is the mean difference between neighbouring pixels."""
    result = []
    for level in levels:
        ones = np.ones((channels, len(level.orders)))
        mu = _UNIFORM_METRIC * np.clip(lam / detail, 1e-9, 1e6) * np.sqrt(len(level.orders))
        result.append(Weights(mu * ones, lam * ones, ones, ones, np.eye(ones.shape[1]), np.eye(channels)))
    return result


def objective_per_pixel(bands: Bands, smoothing: float) -> float:
    """About what the penalty comes to. A heavy blur leaves few degrees of freedom, and needs each more exactly."""
    return float(smoothing * np.exp(np.log(bands.share).mean()) / _USUAL_SHARE)
