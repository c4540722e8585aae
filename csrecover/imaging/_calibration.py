"""Everything that is chosen from the data. It is chosen once, from a few crops, and serves every tile and frame."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._checks import Array
from ._frames import frame
from ._model_error import allow_for_model_error
from ._noise import scattered_noise, white_noise
from ._request import Request
from ._spectrum import amplitudes, periodogram
from ._storage import block_noise, rounding_noise
from ._units import Units
from ._weights import (
    Weights,
    adaptive_weights,
    best_uniform_weight,
    describe_bands,
    objective_per_pixel,
    uniform_weights,
)

Piece = tuple[Array, Array | None]  # part of a picture, channels last, and which of its pixels are valid

_CROP_SIDE = {1: 2**14, 2: 256, 3: 64}
_CROPS_PER_AXIS = {1: 32, 2: 8, 3: 4}
_MOST_CROPS_USED = 9
_LEAST_AMPLITUDE = 8.0  # in units of the noise: there may be detail where no crop fell
_FRAMES = 8
_FEW_HOLES = 0.02  # more, once filled, would pass for correlated noise
_MANY_HOLES, _MOSTLY_HOLES = 0.35, 0.7  # too many to see a JPEG's seams, and to trust the patches that are left
_LEAST_NOISE, _MOST_NOISE = 1e-4, 1e2  # as shares of the picture's spread; single precision allows no more range


@dataclass(frozen=True, eq=False)
class Calibration:
    noise: float  # in the picture's units
    lam: float
    detail: float  # the mean difference between neighbouring pixels
    units: Units  # the rest is in these
    amplitudes: Array
    weights: list[Weights]
    objective: float  # the size of the objective per pixel, against which residuals are measured


def crops(shape: Sequence[int], kernel: Sequence[int]) -> list[tuple[int | slice, ...]]:
    """Where to sample an array of frames, pixels and channels: all of a small picture, and spread over a large one."""
    frames = sorted({(2 * k + 1) * shape[0] // (2 * _FRAMES) for k in range(_FRAMES)})
    per_axis = []
    for size, width in zip(shape[1:-1], kernel, strict=True):
        side = max(_CROP_SIDE[len(kernel)], fft.next_fast_len(4 * width, real=True))
        count = min(-(-size // side), _CROPS_PER_AXIS[len(kernel)])
        starts = [k * (size - side) // max(count - 1, 1) for k in range(count)]
        per_axis.append([slice(None)] if size <= 2 * side else [slice(start, start + side) for start in starts])
    return list(itertools.product(frames, *per_axis))


def calibrate(pieces: Sequence[Piece], request: Request, *, whole: bool) -> Calibration:
    """`whole` says that each piece is a whole picture, so that a periodic one needs no window."""
    kernel, channels = request.kernel, pieces[0][0].shape[-1]
    pieces = _busiest(pieces)
    offset, spread = _level_and_spread(pieces)
    rough = Units(offset, spread)
    samples = [rough.enter(picture, valid, np.float32) for picture, valid in pieces]
    known = [None if valid is None else np.moveaxis(valid, -1, 0) for _, valid in pieces]
    missing = float(np.mean([0 if valid is None else 1 - valid.mean() for valid in known]))
    filled = [x if valid is None else fill_holes(x, valid) for x, valid in zip(samples, known, strict=True)]

    colours = None
    if channels > 1:
        colours = _principal_colours(filled) if request.lam is None else fft.dct(np.eye(channels), axis=0, norm="ortho")
    rotated = [Units(offset, spread, colours).rotate(x) for x in filled]
    observed = periodogram(rotated, kernel, periodic=whole and request.boundary == "periodic")

    if request.poisson:
        noise = math.sqrt(max(offset.mean(), 1e-6))
    elif request.noise is not None:
        noise = request.noise
    else:
        white = white_noise([x[:1] for x in rotated], [None if v is None else np.min(v, axis=0) for v in known], kernel)
        if missing and kernel.size > 1 and (white == 0 or missing > _MOSTLY_HOLES):
            white = scattered_noise(samples, [valid for valid in known if valid is not None])
        if missing < _FEW_HOLES:
            white = allow_for_model_error(white, observed, max(kernel.shape))
        if kernel.ndim == 2 and kernel.size > 1 and missing < _MANY_HOLES:
            white = max(white, block_noise([x[0] for x in rotated]))
        noise = spread * white
    # Without a blur nothing amplifies the rounding, and valid pixels are better left as they are.
    rounding = rounding_noise(_valid_values(pieces[0], 0)) if kernel.size > 1 and not request.poisson else 0.0
    noise = noise if request.noise is not None else max(noise, rounding)
    scale = min(max(noise, rounding, _LEAST_NOISE * spread), _MOST_NOISE * spread)
    signal = amplitudes(observed, (scale / spread) ** 2) * (spread / scale) ** 2
    if not whole:
        signal[0] = max(signal[0], _LEAST_AMPLITUDE)

    levels = frame(request.wavelet, kernel.ndim)
    to_solver = scale if request.poisson else 1 / scale  # what becomes of a weight in the solver's units
    detail = max(_detail(filled) * spread / scale, 1e-3)
    if request.lam is None:
        bands = describe_bands(levels, kernel, signal, missing)
        weights = adaptive_weights(levels, bands, request)
        lam, objective = best_uniform_weight(bands, request) / to_solver, objective_per_pixel(bands, request)
    else:
        weights = uniform_weights(levels, channels, request.lam * to_solver, detail)
        lam, objective = request.lam, float(weights[0].mu.mean()) * detail**2
    return Calibration(noise, lam, detail * scale, Units(offset, scale, colours), signal, weights, objective)


def _valid_values(piece: Piece, channel: int) -> Array:
    picture, valid = piece
    return (
        picture[..., channel].ravel() if valid is None else picture[..., channel][valid[..., channel % valid.shape[-1]]]
    )


def fill_holes(x: Array, valid: Array) -> Array:
    """`x` (channels first) with each invalid pixel replaced by a mean of the valid ones nearest to it."""
    if valid.all() or not valid.any():
        return x
    total, count = np.where(valid, x, 0), np.broadcast_to(valid, x.shape).astype(x.dtype)
    if max(x.shape[1:]) == 1:
        return total
    for axis in range(1, x.ndim):
        pairs = np.arange(0, x.shape[axis], 2)
        total, count = np.add.reduceat(total, pairs, axis), np.add.reduceat(count, pairs, axis)
    coarse = fill_holes(total / np.maximum(count, 1), count > 0)
    for axis in range(1, x.ndim):  # Linear interpolation back to the fine grid.
        fine = np.arange(x.shape[axis])
        other = np.clip(fine // 2 + 2 * (fine % 2) - 1, 0, coarse.shape[axis] - 1)
        coarse = 0.75 * coarse.take(fine // 2, axis) + 0.25 * coarse.take(other, axis)
    return np.where(valid, x, coarse)


def _busiest(pieces: Sequence[Piece]) -> Sequence[Piece]:
    """The quarter of the pieces that vary most. In a picture that is mostly background, they hold its subject."""

    def activity(piece: Piece) -> float:
        picture, valid = piece
        sparse = (slice(None, None, 3),) * (picture.ndim - 1)
        values = picture[sparse].astype(float, order="C")
        if valid is not None:
            values = values[np.min(valid[sparse], axis=-1)]
        values = values.reshape(-1, picture.shape[-1])
        return float(np.abs(values - values.mean(axis=0)).sum()) if values.size else -1.0

    if len(pieces) == 1:
        return pieces
    return sorted(pieces, key=activity, reverse=True)[: min(-(-len(pieces) // 4), _MOST_CROPS_USED)]


def _level_and_spread(pieces: Sequence[Piece]) -> tuple[Array, float]:
    """The mean of each channel over the valid pixels, and the root-mean-square distance from it."""
    channels = []
    for k in range(pieces[0][0].shape[-1]):
        values = np.concatenate([_valid_values(piece, k) for piece in pieces], dtype=float)
        channels.append(values if values.size else np.zeros(1))
    offset = np.array([values.mean() for values in channels])
    largest = max(float(np.abs(values - mean).max()) for values, mean in zip(channels, offset, strict=True))
    if largest <= 1e-14 * np.abs(offset).max():
        return offset, float(np.abs(offset).max()) or 1.0
    variance = np.mean(
        [np.mean(((values - mean) / largest) ** 2) for values, mean in zip(channels, offset, strict=True)]
    )
    return offset, largest * math.sqrt(variance)


def _differences(samples: Sequence[Array]) -> Array:
    """All differences between neighbouring pixels, by channel."""
    parts = [np.diff(x, axis=axis).reshape(len(x), -1) for x in samples for axis in range(1, x.ndim)]
    return np.concatenate(parts, axis=1)


def _detail(samples: Sequence[Array]) -> float:
    differences = _differences(samples)
    return float(np.abs(differences).mean()) if differences.size else 0.0


def _principal_colours(samples: Sequence[Array]) -> Array:
    """The axes along which the detail of the channels is uncorrelated, the strongest first."""
    differences = _differences(samples)
    return np.linalg.eigh(np.einsum("ci,ki->ck", differences, differences, dtype=float))[1].T[::-1]
