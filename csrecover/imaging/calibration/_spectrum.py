"""A Gaussian model of the sharp picture: a power spectrum that falls as a power of the frequency.

It is too crude to restore with, but it gives the start, and says how much noise each band of the frame will carry.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._checks import Array
from .. import _fourier
from ..priors._prior import Spectra

_LOWEST_FITTED = 0.03  # squared frequency; below it lie the window's leakage and the picture's layout
_BINS = 48
_PROBE_SIDE = {1: 4096, 2: 128, 3: 32}  # of the grid of frequencies over which the model is averaged


def falloff(axes: Sequence[Array], knee: float = 1e-4) -> Array:
    """The shape of the spectrum of natural pictures. A scene made of edges falls by one more power for each axis."""
    return (_fourier.laplacian(axes).astype(np.float32) + knee) ** -(0.3 + len(axes) / 2)


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The power of a blurred picture, and what is known of each frequency."""

    power: Array  # by channel and frequency
    radius: Array  # the frequency's magnitude: 2 sin(π f) along an axis
    falloff: Array
    gain: Array  # |K|², as the window smears it
    fitted: Array  # whether the frequency is high enough to be trusted
    averaged: int  # how many samples the power is the mean of


def periodogram(samples: Sequence[Array], kernel: Array, *, periodic: bool) -> Periodogram:
    """The mean over `samples`, which have one shape and their channels first."""
    shape = samples[0].shape[1:]
    gain = _fourier.power(_fourier.transfer(kernel, shape))
    samples = [x - x.mean(tuple(range(1, x.ndim)), keepdims=True) for x in samples]
    if not periodic:
        tapers = [_taper(size) for size in shape]
        samples = [x * functools.reduce(np.multiply.outer, tapers) for x in samples]
        overlaps = [fft.ifft(_fourier.power(fft.fft(taper))).real / len(taper) for taper in tapers]
        gain = np.abs(fft.rfftn(fft.irfftn(gain, shape) * functools.reduce(np.multiply.outer, overlaps)))
    axes = _fourier.frequencies(shape)
    squared = _fourier.laplacian(axes)
    power = np.mean([_fourier.power(_fourier.forward(x)) for x in samples], axis=0) / math.prod(shape)
    return Periodogram(power, np.sqrt(squared), falloff(axes), gain, squared > _LOWEST_FITTED, len(samples))


def amplitudes(observed: Periodogram, variance: float) -> Array:
    """For each channel, the A of greatest (Whittle) likelihood in power = A·falloff·|K|² + variance."""
    if not observed.fitted.any():
        return np.full(len(observed.power), variance)
    shape = (observed.falloff * observed.gain)[observed.fitted]
    level = np.log(np.maximum(shape, 1e-12 * shape.max() + 1e-30))
    bins = ((level - level.min()) * ((_BINS - 1) / (np.ptp(level) + 1e-9))).astype(np.intp)
    count = np.bincount(bins)
    mean_shape = np.bincount(bins, shape) / np.maximum(count, 1)
    candidates = np.linspace(-7.0, 23.0, 151)
    model = variance * (1 + np.outer(np.exp(candidates), mean_shape))
    result = []
    for power in observed.power:
        cost = (count * np.log(model) + np.bincount(bins, power[observed.fitted]) / model).sum(axis=1)
        result.append(variance * math.exp(_vertex(candidates, cost)))
    return np.array(result)


def model_spectra(kernel: Array, amplitudes: Array, missing: float) -> Spectra:
    """`missing` is the share of pixels that are masked. Filling them in is a source of error, like noise."""
    shape = (_PROBE_SIDE[kernel.ndim],) * kernel.ndim
    axes, gain = _fourier.frequencies(shape), _fourier.power(_fourier.transfer(kernel, shape))
    prior = np.multiply.outer(amplitudes, falloff(axes))
    kept, lost = prior * gain / (prior * gain + 1), 1 / (prior * gain + 1)
    holes = 0.4 * missing * prior * kept * gain * np.minimum(_fourier.laplacian(axes), 1)
    return Spectra(shape, kept, prior * kept * lost + holes, prior * lost + holes)


def _vertex(x: Array, y: Array) -> float:
    """Where y is least, between the evenly spaced x."""
    k = int(np.argmin(y))
    if not 0 < k < len(x) - 1:
        return float(x[k])
    return float(x[k] + (x[1] - x[0]) * (y[k - 1] - y[k + 1]) / (2 * (y[k - 1] - 2 * y[k] + y[k + 1]) + 1e-300))


def _taper(size: int) -> Array:
    """A window with a mean square of 1 that is flat over its middle half."""
    edge = np.minimum(np.arange(size) + 0.5, size - 0.5 - np.arange(size)) / (size / 4)
    window = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    return window / np.sqrt(np.mean(window**2))
