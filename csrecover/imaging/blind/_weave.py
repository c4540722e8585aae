"""Taking out regular texture, such as striped cloth, whose peaks in the spectrum would pass for the kernel's.

A filter commutes with the blur, so what is left is a plainer scene under the same kernel.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..._checks import Array
from .. import _fourier

_SIDE, _HOP = 32, 16
_LOWEST, _FINE = 4, 6  # cycles across a patch. Only fine texture is proof: moved text has coarse stripes too.
# An edge or a line spreads its gradients' power along a ray from zero frequency, and texture is a peak far above that
# ray. These ratios prove texture, find it once it is proved, and take in its surroundings.
_PROOF, _PEAK, _SKIRT = 10.0, 3.0, 0.3
_NOISE = 10.0, 3.0  # times its power, for a peak and for its surroundings
_NEIGHBOURS = 3  # Texture shows in this many of 3×3 patches.
_WOVEN = 0.01  # With a smaller share of the gradients' power proved to be texture, the picture is left alone.


def weave(crops: Array, noise: float) -> Array | None:
    """The regular texture in the crops, or None if there is little."""
    _, rows, columns = crops.shape
    padded = np.pad(crops, [(0, 0), (_HOP, _HOP + -rows % _HOP), (_HOP, _HOP + -columns % _HOP)], mode="reflect")
    window = np.outer(*[np.sin(np.pi * (np.arange(_SIDE, dtype=np.float32) + 0.5) / _SIDE) ** 2] * 2)  # They sum to 1.
    patches = sliding_window_view(padded, window.shape, (1, 2))[:, ::_HOP, ::_HOP]
    spectra = fft.fft2((patches - patches.mean(axis=(3, 4), keepdims=True)) * window)
    texture = _texture(_fourier.power(spectra), noise**2 * float(np.square(window).sum()))
    if texture is None:
        return None
    result = np.zeros_like(padded)
    for crop, i, j in np.argwhere(texture.any(axis=(3, 4))):
        part = fft.ifft2(spectra[crop, i, j] * texture[crop, i, j]).real
        result[crop, i * _HOP : i * _HOP + _SIDE, j * _HOP : j * _HOP + _SIDE] += part
    return result[:, _HOP : _HOP + rows, _HOP : _HOP + columns]


def _texture(power: Array, noise: float) -> Array | None:
    """Where it is, on the axes of `power`: crops, the patches' rows and columns, and two of frequency."""
    f = fft.fftfreq(_SIDE)
    places = _SIDE * np.array(np.meshgrid(f, f, indexing="ij"))
    radius = np.hypot(*places)
    slopes = power * _fourier.laplacian([f, f]).astype(np.float32)
    ray = np.where(radius < _LOWEST, np.inf, np.zeros_like(slopes))
    end = np.minimum(0.65, 1 - 2.5 / np.maximum(radius, _LOWEST))  # The window spreads a peak by two cycles.
    for share in np.linspace(0.15, 1, 7):
        down, across = np.rint(share * end * places).astype(int)
        np.maximum(ray, slopes[..., down, across], out=ray)

    def peaks(ratio: float) -> Array:
        found = (slopes > ratio * ray) & (power > _NOISE[0] * noise)
        counts = ndimage.correlate(_widened(found, 1, 3).view(np.uint8), np.ones((1, 3, 3, 1, 1)), mode="constant")
        return found & (counts >= _NEIGHBOURS)

    if not slopes[peaks(_PROOF) & (radius >= _FINE)].sum() > _WOVEN * slopes.sum():
        return None
    return _widened(_widened(peaks(_PEAK), 3, 5) & (slopes > _SKIRT * ray) & (power > _NOISE[1] * noise), 1, 3)


def _widened(mask: Array, patches: int, frequencies: int) -> Array:
    sizes = 1, patches, patches, frequencies, frequencies
    return ndimage.maximum_filter(mask, sizes, mode=["constant"] * 3 + ["wrap"] * 2)
