"""The noise that the search must allow for, read without a kernel."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ... import psf
from ..._checks import Array
from .. import _fourier
from ..estimation._noise import noise_spectra

_SIDE = 32
_BANDS = (0.14, 0.24), (0.24, 0.36)  # cycles per pixel
_EVEN = 2.1  # In a band of pure noise, the median patch has less than this many times the power of the lowest decile.


def noise_level(crops: Array, clipped: Array) -> float:
    """The white noise or, where a camera has coloured it, its level at the middle frequencies.

    A band's power is noise if it is about the same in half of the patches. The scene's power is far less even.
    """
    level = float(np.sqrt(noise_spectra(list(crops[:, None]), list(~clipped[:, None]), psf.gaussian(1))[0].min()))
    if min(crops.shape[1:]) < 3 * _SIDE:
        return level
    patches, lit = (
        sliding_window_view(x, (_SIDE, _SIDE), (1, 2))[:, :: _SIDE // 2, :: _SIDE // 2] for x in (crops, clipped)
    )
    patches = patches[~lit.any(axis=(3, 4)) & (np.ptp(patches, axis=(3, 4)) > 0)]
    if len(patches) < 16:
        return level
    window = np.outer(*[np.hanning(_SIDE + 2)[1:-1].astype(np.float32)] * 2)
    power = _fourier.power(fft.rfft2(patches * window)) / np.square(window).sum()
    rows, columns = np.meshgrid(*_fourier.frequencies(window.shape), indexing="ij")
    radius, sector = np.hypot(rows, columns), np.rint(np.arctan2(rows, columns) * 4 / np.pi) % 4
    for low, high in _BANDS:
        bands = [power[:, (low <= radius) & (radius < high) & (sector == k)].mean(axis=1) for k in range(4)]
        decile, median = np.quantile(min(bands, key=np.median), [0.1, 0.5])
        level = max(level, float(np.sqrt(median * min(_EVEN * decile / median, 1) ** 6)))
    return level
