"""The weights of a frame's penalty for measurements that are not a blur.

There the error is mostly aliasing, which grows with the picture's own detail. So that detail sets the floor in
w = top / (m + floor), and the weights do not depend on the noise, which only sets the weight of the data against them.
"""

from collections.abc import Sequence

import numpy as np

from .._fitted import FITTED
from ._frame_weights import Weights
from ._frames import Level
from ._mixing import band_mixing
from ._prior import Evidence

_BY_AXES = {1: "sampled.signal", 3: "sampled.stack"}


def sampled_weights(levels: Sequence[Level], evidence: Evidence, smoothing: float) -> list[Weights]:
    (level,) = levels
    taps, orders, contrast = len(level.filters), level.orders, evidence.contrast
    energy, detail = float(taps) ** -level.ndim, evidence.detail * contrast[:, None]
    frequency = np.sqrt(np.mean(2 * np.sin(np.pi * orders / (2 * taps)) ** 2, axis=1) + 0.04)
    later = np.arange(evidence.channels) >= evidence.parts  # These channels hold differences of colour.

    top = smoothing * FITTED["sampled.top"] * energy * frequency ** FITTED["sampled.top.frequency"]
    top = top * FITTED["sampled.top.finest"] ** (orders.max(axis=1) == taps - 1)
    top = top * FITTED["sampled.top.diagonal"] ** (np.count_nonzero(orders, axis=1) > 1)
    top = top * FITTED["sampled.complex.top"] ** (evidence.parts - 1)
    top = np.outer(FITTED["sampled.colour.top"] ** later, top)
    floor = FITTED["sampled.floor"] * detail * energy**0.5 * frequency ** FITTED["sampled.floor.frequency"]
    mu = smoothing * FITTED["sampled.metric"] * frequency ** FITTED["sampled.metric.frequency"] / detail**2
    if kind := _BY_AXES.get(level.ndim):
        top, mu, floor = top * FITTED[f"{kind}.top"], mu * FITTED[f"{kind}.top"], floor * FITTED[f"{kind}.floor"]

    colours = np.eye(evidence.channels // evidence.parts)
    colours[1:, 0] = FITTED["sampled.colour.lead"]
    colours[0, 1:] = FITTED["sampled.colour.follow"] / max(len(colours) - 1, 1)
    parts = np.where(np.eye(evidence.parts), 1, FITTED["sampled.partner"])
    shares = np.kron(colours, parts) * contrast[:, None] / contrast
    mixing = band_mixing(level, "sampled")
    # Thresholds of nearly 0 let the first reweighting read the start's coefficients as they are.
    return [
        Weights(mu, 1e-9 * top / floor, top, floor, mixing, shares, FITTED["sampled.own"], FITTED["sampled.ignored"])
    ]
