"""The prior of the wavelet model: undecimated wavelet packets, and the rule for their weights.

The weight of a coefficient is w = top / (m + floor) + least, where m is the size of the coefficients around it: a
Laplace prior whose scale is read from the image. All is in units of the noise. The package `wavelet` solves the model.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from .._fitted import FITTED
from .._request import Options
from ..splitting._block import Penalty
from ..splitting._threads import Team
from ._bands import Bands, describe_bands
from ._frames import Level
from ._mixing import band_mixing
from ._prior import Evidence, Prior

STATED_MU = 1.0  # With `lam`, the problem must not depend on anything that is read from the data.

_LEVELS = {1: 3, 2: 2, 3: 1}  # by the number of axes; there are 2^(levels · axes) − 1 bands
_BY_AXES = {1: "packets.signal", 3: "packets.stack"}


@dataclass(frozen=True, eq=False)
class WeightRule:
    """The first three are indexed by channel and band."""

    top: Array
    floor: Array
    least: Array  # The gap is judged by the largest |g|/w, so a weight near zero would keep it open.
    mixing: Array  # how much each band counts in each band's m
    shares: Array  # how much each channel counts in each channel's m


@dataclass(frozen=True, eq=False)
class PacketPrior(Prior):
    packets: Level
    mu: Array  # by channel and band
    rule: WeightRule | None  # None if every weight is `lam`

    def penalties(self, shape: Sequence[int], dtype: type, team: Team) -> list[Penalty]:
        raise NotImplementedError("the wavelet model is a lasso, and has no part in a splitting")


def packet_prior(evidence: Evidence, options: Options, lam: float | None) -> PacketPrior:
    level = packets(options.wavelet or "haar", options.levels or _LEVELS[evidence.ndim], evidence.ndim)
    if lam is not None:
        mu = np.full((evidence.channels, len(level.orders)), STATED_MU)
        return PacketPrior(lam, STATED_MU, 1.0, False, level, mu, None)
    assert evidence.spectra is not None
    bands = describe_bands([level], evidence.spectra)
    mu, rule = _weights(level, bands, options.smoothing)
    typical = float(bands.share[0, 0] * np.sqrt(bands.energy[0]) / bands.level[0, 0])
    lam = options.smoothing * FITTED["packets.lam"] * typical
    return PacketPrior(lam, float(mu[0].mean()), 1.0, True, level, mu, rule)


def packets(wavelet: str, levels: int, ndim: int) -> Level:
    """The full tree of the undecimated transform as one bank, whose filters are in the order of their frequencies.

    With its low-pass band it is a tight frame. Haar's packets are the Walsh functions.
    """
    if wavelet == "haar":  # It spares the import.
        pair = np.array([[1, 1], [1, -1]]) / 2
    else:
        import pywt

        pair = np.array(pywt.Wavelet(wavelet).filter_bank[2:]) / np.sqrt(2)
    filters = [np.ones(1)]
    for depth in range(levels):
        spread = np.zeros((2, (pair.shape[1] - 1) * 2**depth + 1))
        spread[:, :: 2**depth] = pair
        # Every other band is mirrored in frequency, so its high-pass child is the lower one.
        filters = [np.convolve(parent, child) for k, parent in enumerate(filters) for child in spread[:: (-1) ** k]]
    return Level(np.array(filters), ndim)


def _weights(level: Level, bands: Bands, smoothing: float) -> tuple[Array, WeightRule]:
    """μ, `top` and `floor` are products of powers of what a Gaussian model of the image says of each band."""
    channels = len(bands.level)
    quantities = {
        "frequency": bands.frequency,
        "share": bands.share,
        "determined": np.exp(bands.determined - 0.5),
        "relative": np.clip(bands.noise / bands.level, 0.02, 3),
        "lost": bands.error / bands.noise,
    }

    def product(name: str, *factors: str) -> Array:
        powers = (quantities[factor] ** FITTED[f"packets.{name}.{factor}"] for factor in factors)
        return FITTED[f"packets.{name}"] * functools.reduce(np.multiply, powers)

    mu = smoothing * product("mu", "frequency", "share", "determined", "relative") / bands.level**2
    top = smoothing * bands.energy * product("top", "frequency", "share", "determined", "relative")
    floor = bands.level * np.sqrt(bands.energy) * product("floor", "frequency", "share", "lost", "relative")
    top[1:] *= FITTED["packets.colour.top"]  # The later channels hold differences of colour, which are smooth.
    mu[1:] *= FITTED["packets.colour.mu"]
    if kind := _BY_AXES.get(level.ndim):
        mu *= FITTED[f"{kind}.mu"]
        top *= FITTED[f"{kind}.top"]
        floor *= FITTED[f"{kind}.floor"]
    least = FITTED["packets.least"] * top / (bands.level * np.sqrt(bands.energy))

    shares = np.eye(channels)
    shares[1:, 0] = FITTED["packets.colour.lead"] * bands.level[1:, 0] / bands.level[0, 0]
    shares[0, 1:] = FITTED["packets.colour.follow"] / max(channels - 1, 1)
    return mu, WeightRule(top, floor, least, band_mixing(level, "packets"), shares)
