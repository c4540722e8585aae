"""What is read from a blurred picture. It is chosen once, from a few crops, and serves every tile and frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from .._request import Request
from .._units import Units
from ..priors import PRIORS
from ..priors._prior import Evidence, Prior
from ..sensors import SENSORS
from ..sensors._reading import Reading, read
from ..sensors._sensor import Sensor
from ._clipping import clipping_shows
from ._crops import Piece, busiest
from ._encoding import encoding_doubts
from ._sharp_axis import sharp_axis_doubts
from ._spectrum import Periodogram, amplitudes, model_spectra
from ._statistics import mean_detail
from ._survey import Survey

_LEAST_AMPLITUDE = 8.0  # in units of the noise: there may be detail where no crop fell
_LEAST_UNIT = 0.6  # of the root mean square; or the noise of a bright subject on black would pass for detail
_LARGE_ERROR = 2.0  # times the noise; it is then worth asking where the error comes from
_LEAST_NOISE, _MOST_NOISE = 1e-4, 1e2  # as shares of the picture's spread; single precision allows no more range


@dataclass(frozen=True, eq=False)
class Calibration:
    noise: float  # in the picture's units
    lam: float
    detail: float  # the mean difference between neighbouring pixels
    sensor: Sensor
    doubts: list[str]
    units: Units  # the rest is in these
    amplitudes: Array
    prior: Prior
    on_background: bool = False  # whether nothing is darker than the darkest part of the blurred picture
    otherwise: "Calibration | None" = None  # for the pieces that `prior` does not suit


class Grounds(NamedTuple):
    """What a calibration rests on."""

    readings: list[Reading]
    observed: Periodogram
    variance: float  # of the noise in that


def calibrate(pieces: Sequence[Piece], request: Request, *, whole: bool) -> tuple[Calibration, Grounds]:
    """`whole` says that each is a whole picture, which may be periodic."""
    sensor, readings, survey = _fit_sensor(busiest(pieces), request)
    observed = survey.periodogram(periodic=whole and request.boundary == "periodic")

    measured, ratio = _noise_levels(sensor, readings)
    spread, noise = survey.spread, _with_errors(measured, survey, observed, request)
    rounding = survey.rounding_noise() if request.sensor == "linear" else 0.0
    total = min(max(noise, rounding, _LEAST_NOISE * spread), _MOST_NOISE * spread)
    sensor = sensor.allowing(measured, total)
    scale = total * (_noise_levels(sensor, readings)[1] if total > measured else ratio)
    signal = amplitudes(observed, (total / spread) ** 2) * (spread / scale) ** 2
    if not whole:
        signal[0] = max(signal[0], _LEAST_AMPLITUDE)

    to_solver = scale if sensor.term == "poisson" else 1 / scale  # what becomes of a weight in the solver's units
    detail = max(mean_detail(survey.filled) * spread / scale, 1e-3)
    spectra = model_spectra(request.kernel, signal, survey.missing)
    evidence = Evidence(request.kernel.ndim, detail, np.ones(len(signal)), spectra, request.sensor)
    prior = PRIORS[request.model](evidence, request, None if request.lam is None else request.lam * to_solver)
    lam = prior.lam / to_solver if request.lam is None else request.lam
    if request.noise is None or request.sensor == "photons":
        noise = max(noise, rounding) if sensor.linear else sensor.least
    else:
        noise = request.noise
    units, doubts = Units(survey.offset, scale, survey.colours), [*request.doubts, *sensor.doubts(survey, request)]
    if not doubts and request.sensor == "linear" and request.adapts and noise > _LARGE_ERROR * measured:
        doubts = encoding_doubts(survey, request)
    doubts = doubts or sharp_axis_doubts(survey, request.kernel, (total / spread) ** 2)
    grounds = Grounds(readings, observed, (total / spread) ** 2)
    return Calibration(noise, lam, detail * scale, sensor, doubts, units, signal, prior), grounds


def _fit_sensor(pieces: Sequence[Piece], request: Request) -> tuple[Sensor, list[Reading], Survey]:
    """The sensor, and the crops as it reads them. Flaws are found with a first fit, and left out of the second."""
    survey = Survey(pieces, request)
    sensor = SENSORS[request.sensor].fit(survey, request)
    readings = [read(piece, sensor, request) for piece in pieces]
    if any(reading.flawed for reading in readings):
        survey = Survey([(piece[0], reading.exact) for piece, reading in zip(pieces, readings, strict=True)], request)
        if sensor.linear and any(reading.clipped is not None for reading in readings):
            unclipped = [replace(reading, clipped=None) for reading in readings]
            with_pile = Survey([(piece[0], each.valid) for piece, each in zip(pieces, readings, strict=True)], request)
            if not clipping_shows(with_pile, survey):
                sensor, readings, survey = replace(sensor, ceiling=math.nan), unclipped, with_pile
        sensor = sensor.refit(survey, request)
    if not sensor.linear:
        survey = Survey([(reading.light, reading.exact) for reading in readings], request)
    return sensor, readings, survey


def _noise_levels(sensor: Sensor, readings: Sequence[Reading]) -> tuple[float, float]:
    """The root mean square of the noise, and its geometric mean as a share of that."""
    if not (sensor.varies and sensor.least):
        return sensor.least, 1.0
    noise = np.concatenate([sensor.noise(reading.light.ravel()[::7].astype(float)) for reading in readings])
    noise /= sensor.least
    mean = math.sqrt(np.mean(noise**2))
    return sensor.least * mean, max(math.exp(np.log(noise).mean()) / mean, _LEAST_UNIT)


def _with_errors(measured: float, survey: Survey, observed: Periodogram, request: Request) -> float:
    """The noise to restore with, unless the caller has said what it is."""
    if request.noise is not None or request.sensor == "photons":
        return measured
    noise = survey.error(measured, observed)
    return max(noise, survey.block_noise()) if request.sensor == "linear" else noise
