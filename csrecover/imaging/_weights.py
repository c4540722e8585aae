"""The weights of the penalty, from the noise that the blur lets through to each band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from . import _fourier
from ._frames import Level
from ._request import Request
from ._spectrum import falloff

C: dict = dict(
    a=0.3,
    a_gd=0.42,
    a_dof=0.95,
    a_fr=0.6,
    a_n=0.35,
    a_ax=0.42,
    e=-2.0,
    e_n=0.5,
    e_e=0.9,
    e_gd=-0.4,
    mu=-1.0,
    mu_gd=0.0,
    mu_n=0.0,
    mu_dof=0.0,
    adj=1.0,
    own=0.37,
    nu=0.0,
    nu_p=0.5,
    w=0.0,
    pc=-7.0,
    _knee=1e-4,
    _cg=8,
    ini=0.7,
    lam=-0.5,
    lam_gd=0.6,
    luma=0.3,
    chroma=0.3,
    miss=0.0,
    z=0.0,
    _pilots=(5, 4),
    lmu=0.0,
    smu=0.0,
    snu=0.0,
    slam=0.0,
    slam_gd=0.6,
    a_c=0.0,
    e_c=0.0,
    a_d=0.0,
)

_PROBE_SIDE = {1: 4096, 2: 128, 3: 32}  # of the grid of frequencies over which the model is averaged


@dataclass(frozen=True, eq=False)
class Weights:
    """For one level of the frame, by channel and band, in units of the noise.

    Reweighting sets w = top / (m + floor), where m is the size of the coefficients nearby.
    """

    mu: Array  # the metric
    initial: Array  # w before any reweighting
    top: Array
    floor: Array
    mixing: Array  # how much each band's neighbourhood counts in each band's m
    own: float  # how much of a coefficient's own size is taken out of its m
    shares: Array  # how much each channel counts in each channel's m


def choose_weights(
    levels: Sequence[Level], kernel: Array, amplitudes: Array, missing: float, request: Request
) -> tuple[list[Weights], float]:
    """The weights of each level, and the one uniform weight that would serve best in their place."""
    smoothing = request.smoothing
    shape = (_PROBE_SIDE[kernel.ndim],) * kernel.ndim
    axes, count = _fourier.frequencies(shape), _fourier.multiplicity(shape) / np.prod(shape)
    gain = _fourier.power(_fourier.transfer(kernel, shape))
    prior = np.multiply.outer(amplitudes, falloff(axes))
    kept = prior * gain / (prior * gain + 1)
    ones = np.ones_like(gain) * count
    energy = np.concatenate([level.weigh(ones, axes) for level in levels])

    def by_band(spectra: Array) -> Array:
        return np.array([np.concatenate([level.weigh(s * count, axes) for level in levels]) for s in spectra]) / energy

    holes = missing * np.exp(C["miss"]) * prior * kept * np.minimum(_fourier.laplacian(axes), 1) * gain
    noise = np.sqrt(by_band(prior * kept * (1 - kept) + holes)) + 1e-9
    error = np.sqrt(by_band(prior * (1 - kept) + holes)) + 1e-9
    dof = by_band(kept)
    frequency = np.sqrt(by_band(_fourier.laplacian(axes)[None] / (2 * kernel.ndim)))
    orders = np.concatenate([level.orders for level in levels])
    depth = np.concatenate([np.full(len(level.orders), level.depth) for level in levels])
    axial = np.count_nonzero(orders, axis=1) == 1
    overall = np.sqrt((noise**2 * energy).sum(axis=1, keepdims=True) / energy.sum())
    gd = np.log((kept * count).reshape(len(kept), -1).sum(axis=1, keepdims=True) + 1e-9)
    rel = np.log(noise / overall)
    ch = (np.arange(len(kept)) > 0)[:, None]
    top = (
        smoothing
        * energy
        * np.exp(
            C["a"]
            + C["a_gd"] * gd
            + C["a_dof"] * (dof - 0.5)
            + C["a_fr"] * np.log(frequency)
            + C["a_n"] * rel
            + C["a_ax"] * axial
            + C["a_c"] * ch
            + C["a_d"] * depth
        )
    )
    unit = overall * np.sqrt(energy)
    floor = unit * np.exp(C["e"] + C["e_n"] * rel + C["e_e"] * np.log(error / noise) + C["e_gd"] * gd + C["e_c"] * ch)
    mu = smoothing * np.exp(C["mu"] + C["mu_gd"] * gd + C["mu_n"] * rel + C["mu_dof"] * (dof - 0.5)) / overall**2
    initial = top / (unit * np.exp(C["ini"]))
    ratio = overall / overall.T
    shares = np.eye(len(kept))
    if len(kept) > 1:
        shares[1:, 0] = C["luma"] * ratio[1:, 0] ** C.get("luma_p", 1)
        shares[0, 1:] = C["chroma"] / (len(kept) - 1) * 2
        shares[1:, 1:] += C.get("cc", 0) * (1 - np.eye(len(kept) - 1)) / max(len(kept) - 2, 1)
    result = []
    for level in levels:
        adjacent = np.abs(level.orders[:, None] - level.orders).sum(axis=2) == 1
        mixing = np.eye(len(adjacent)) + C["adj"] * adjacent / np.maximum(adjacent.sum(axis=1, keepdims=True), 1)
        own = depth == level.depth
        result.append(Weights(mu[:, own], initial[:, own], top[:, own], floor[:, own], mixing, C["own"], shares))
    lam = smoothing * np.sqrt(energy[0]) * np.exp(C["lam"] + C["lam_gd"] * gd[0, 0]) / overall[0, 0]
    if request.model == "synthesis":
        lam = smoothing * np.exp(C["slam"] + C["slam_gd"] * gd[0, 0]) / overall[0, 0]
    return result, float(lam)


def uniform_weights(levels: Sequence[Level], channels: int, lam: float, detail: float) -> list[Weights]:
    """One weight for every coefficient. `detail` is the mean size of the differences between neighbouring pixels."""
    result = []
    for level in levels:
        ones = np.ones((channels, len(level.orders)))
        mu = max(lam / detail, 1e-9) * np.exp(C["lmu"]) * np.sqrt(len(level.orders))
        result.append(Weights(mu * ones, lam * ones, ones, ones, np.eye(ones.shape[1]), 0.0, np.eye(channels)))
    return result
