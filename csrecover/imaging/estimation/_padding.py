"""Zero padding: a blur that took zeros from beyond the border, as ``convolve2d(…, "same")`` does, darkens the rim.

An unknown border covers that, but it must find a tall step just outside the image, and rings until it has. The light
that a scene out there would have given can be added beforehand. That is exact for any such scene, since what lies
beyond the border stays unknown. So nothing rests on the test for it but the ease of the solver's task.
"""

import numpy as np
from scipy import fft

from ..._checks import Array
from .. import _fourier
from .._grid import profiles

_LEAST_LOST = 0.1  # of the outermost pixel's light, and as much must be kept
_EXPLAINED = 0.3  # Padding must leave no more than this share of the rim's slope.


def without_padding(b: Array, psfs: Array) -> Array:
    """`b` as if the scene went on smoothly beyond each side that shows zero padding. Channels come first."""
    sides = [
        (_is_dark(np.moveaxis(b, axis, 0), profile[::-1]), _is_dark(np.moveaxis(b, axis, 0)[::-1], profile))
        for axis, profile in enumerate(_centred(psfs.mean(axis=0)), 1)
    ]
    if not np.any(sides):
        return b
    rims = [(0, 0), *((size // 2,) * 2 for size in psfs.shape[1:])]
    inside = tuple(slice(rim, rim + size) for (rim, _), size in zip(rims, b.shape, strict=True))
    beyond = np.pad(np.zeros((1, *b.shape[1:])), rims)
    for axis, (before, after) in enumerate(sides, 1):
        lines = np.moveaxis(beyond, axis, 0)
        lines[: inside[axis].start] += before
        lines[inside[axis].stop :] += after
    beyond = np.minimum(beyond, 1)
    grid = [fft.next_fast_len(size, real=True) for size in beyond.shape[1:]]
    K = np.stack([_fourier.transfer(psf, grid) for psf in psfs])

    def blurred(x: Array) -> Array:
        return fft.irfftn(K * fft.rfftn(x, grid), grid)[:, *inside[1:]]

    scene = np.pad(b / np.maximum(1 - blurred(beyond), 0.05), rims, "edge")
    return b + blurred(scene * beyond)


def _centred(psf: Array) -> list[Array]:
    """Each axis's profile, of odd length and with the origin in its middle."""
    return [np.pad(profile / profile.sum(), (0, 1 - len(profile) % 2)) for profile in profiles(psf)]


def _is_dark(lines: Array, profile: Array) -> bool:
    """Whether the first lines fade as zeros before them would make them. `profile` runs from outside to inside."""
    kept = 1 - np.cumsum(profile)[: len(profile) // 2][::-1]
    kept = np.append(kept[kept < 0.99], 1)
    if not _LEAST_LOST < kept[0] < 1 - _LEAST_LOST or 2 * len(kept) > len(lines) or lines.ndim < 3:
        return False
    rim = lines[: len(kept)].reshape(len(kept), -1).astype(float)
    with_padding, without = (np.abs(np.diff(each, axis=0).sum(axis=0)).mean() for each in (rim / kept[:, None], rim))
    return bool(with_padding < _EXPLAINED * without)
