"""What is read from a blurred picture. It is chosen once, from a few crops, and serves every tile and frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._checks import Array
from .._request import Request
from .._units import Units
from ..priors import PRIORS
from ..priors._prior import Evidence, Prior
from ._crops import Piece, busiest
from ._holes import fill_holes
from ._model_error import allow_for_model_error
from ._noise import scattered_noise, white_noise
from ._quantisation import block_noise, rounding_noise
from ._spectrum import amplitudes, model_spectra, periodogram
from ._statistics import level_and_spread, mean_detail, principal_colours, valid_values

_LEAST_AMPLITUDE = 8.0  # in units of the noise: there may be detail where no crop fell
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
    sensor: str  # the kind of noise
    prior: Prior


def calibrate(pieces: Sequence[Piece], request: Request, *, whole: bool) -> Calibration:
    """`whole` says that each piece is a whole picture, so that a periodic one needs no window."""
    kernel, channels = request.kernel, pieces[0][0].shape[-1]
    pieces = busiest(pieces)
    offset, spread = level_and_spread(pieces)
    rough = Units(offset, spread)
    samples = [rough.enter(picture, valid, np.float32) for picture, valid in pieces]
    known = [None if valid is None else np.moveaxis(valid, -1, 0) for _, valid in pieces]
    missing = float(np.mean([0 if valid is None else 1 - valid.mean() for valid in known]))
    filled = [x if valid is None else fill_holes(x, valid) for x, valid in zip(samples, known, strict=True)]

    colours = None
    if channels > 1:
        colours = principal_colours(filled) if request.lam is None else fft.dct(np.eye(channels), axis=0, norm="ortho")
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
    rounding = rounding_noise(valid_values(pieces[0], 0)) if kernel.size > 1 and not request.poisson else 0.0
    noise = noise if request.noise is not None else max(noise, rounding)
    scale = min(max(noise, rounding, _LEAST_NOISE * spread), _MOST_NOISE * spread)
    signal = amplitudes(observed, (scale / spread) ** 2) * (spread / scale) ** 2
    if not whole:
        signal[0] = max(signal[0], _LEAST_AMPLITUDE)

    to_solver = scale if request.poisson else 1 / scale  # what becomes of a weight in the solver's units
    detail = max(mean_detail(filled) * spread / scale, 1e-3)
    evidence = Evidence(kernel.ndim, detail, np.ones(channels), model_spectra(kernel, signal, missing), request.poisson)
    prior = PRIORS[request.model](evidence, request, None if request.lam is None else request.lam * to_solver)
    lam = prior.lam / to_solver if request.lam is None else request.lam
    sensor = "poisson" if request.poisson else "gaussian"
    return Calibration(noise, lam, detail * scale, Units(offset, scale, colours), signal, sensor, prior)
