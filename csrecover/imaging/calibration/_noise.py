"""Estimating the white noise of a blurred picture."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..._checks import Array
from .. import _fourier
from ._patches import cut_patches
from ._spectrum import falloff

_PATCH_SIDES = {1: (32, 8, 2), 2: (8, 4, 2), 3: (4, 2)}  # tried in turn, until enough patches are wholly valid
_ENOUGH_PATCHES = 16
_FLAT_SHARE = 0.3


def white_noise(samples: Sequence[Array], valid: Sequence[Array | None], kernel: Array) -> float:
    """The standard deviation in the flattest patches, at the frequencies that the blur weakens most.

    Patches are ranked by their other cosine coefficients, which white noise leaves independent, so the choice does
    not bias the estimate. Constant patches (clipped or painted) say nothing of the noise. 0 if there are no others.
    """
    for side in _PATCH_SIDES[kernel.ndim]:
        shape = tuple(min(side, size) for size in samples[0].shape[1:])
        patches = np.concatenate([cut_patches(x, known, shape) for x, known in zip(samples, valid, strict=True)])
        if len(patches) >= _ENOUGH_PATCHES:
            break
    if len(patches) == 0 or math.prod(shape) == 1:
        return 0.0
    coefficients = fft.dctn(patches, axes=range(1, patches.ndim), norm="ortho").reshape(len(patches), -1)
    squares = coefficients[:, 1 + np.argsort(_expected_signal(kernel, shape).ravel()[1:], kind="stable")] ** 2
    measured = max(1, math.prod(shape) // 4)
    activity = squares[:, measured:].sum(axis=1)
    flattest = activity <= np.quantile(activity, max(_FLAT_SHARE, min(1, _ENOUGH_PATCHES / len(patches))))
    # The median over patches of a mean of k squares, which is (1 − 2/9k)³ of the variance.
    return math.sqrt(np.median(squares[flattest, :measured].mean(axis=1)) / (1 - 2 / (9 * measured)) ** 3)


def scattered_noise(samples: Sequence[Array], valid: Sequence[Array]) -> float:
    """For masks that leave no whole patch: from the smaller second differences of valid pixels that follow each other.

    The gaps let some of the picture through, so this errs on the high side.
    """
    estimates = []
    for axis in range(1, samples[0].ndim):
        runs = [
            np.moveaxis(x, axis, -1)[np.moveaxis(np.broadcast_to(known, x.shape), axis, -1)]
            for x, known in zip(samples, valid, strict=True)
        ]
        differences = np.abs(np.diff(np.concatenate(runs), 2))
        if differences.any():  # The first quartile of |N(0, 6)| is 0.78.
            estimates.append(float(np.quantile(differences[differences > 0], 0.25)) / 0.78)
    return min(estimates, default=0.0)


def _expected_signal(kernel: Array, shape: tuple[int, ...]) -> Array:
    """The variance that the blurred picture gives each cosine coefficient of a patch, up to a factor."""
    fine = tuple(4 * side for side in shape)
    axes = _fourier.frequencies(fine)
    spectrum = falloff(axes, knee=1e-2) * _fourier.power(_fourier.transfer(kernel, fine)) * _fourier.multiplicity(fine)
    for side, f in zip(shape, axes, strict=True):
        waves = np.exp(2j * np.pi * np.outer(np.arange(side), f))
        spectrum = np.einsum("f...,kf->...k", spectrum, _fourier.power(fft.dct(waves, axis=0, norm="ortho")))
    return spectrum
