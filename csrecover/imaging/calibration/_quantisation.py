"""The error that storing a picture has added to it: rounding to whole levels, and JPEG's blocks.

Both are read from the values, not from a dtype or a file, so that they do not depend on the picture's units.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Array

_LEAST_LEVELS = 24  # A drawing has fewer, and was not rounded to them.
_BLOCK = 8
_BLOCKY = 1.15  # how much the seams must stand out, along both axes
_HARM = 0.75  # the noise that suits a JPEG, over the excess roughness of its seams; fitted at qualities 50 to 92


def rounding_noise(values: Array) -> float:
    """step / √12 if the values lie on evenly spaced levels, and otherwise 0."""
    steps = np.diff(np.unique(values[:: 1 + values.size // 20_000]).astype(float))
    if steps.size < _LEAST_LEVELS:
        return 0.0
    multiples = steps / steps.min()
    on_levels = np.median(multiples) < 1.5 and np.abs(multiples - multiples.round()).max() < 0.05
    return float(steps.min()) / math.sqrt(12) if on_levels else 0.0


def block_noise(planes: Sequence[Array]) -> float:
    """The standard deviation to restore a JPEG with, from the seams of its blocks; 0 if none show.

    JPEG removes the finest detail, where white noise is measured, and leaves its error at middle frequencies.
    """
    excess = []
    for axis in (0, 1):
        seams = usual = 0.0
        for plane in planes:
            if min(plane.shape) < 6 * _BLOCK:
                return 0.0
            rough = np.abs(np.diff(plane, 3, axis)).mean(axis=1 - axis)
            # The median over blocks, so that one straight edge is not taken for a seam.
            by_phase = np.median(rough[: rough.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK), axis=0)
            seam = int(by_phase.argmax())
            seams, usual = seams + by_phase[seam], usual + np.roll(by_phase, -seam)[2:-1].mean()
        if not seams > _BLOCKY * usual > 0:
            return 0.0
        excess.append((seams - usual) / len(planes))
    return _HARM * float(np.mean(excess))
