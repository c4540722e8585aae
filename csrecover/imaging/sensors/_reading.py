"""One piece of a picture as light, with what is known of each of its values."""

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from .._request import Request
from ..calibration._crops import Piece
from ..calibration._defects import find_defects
from ..calibration._holes import fill_holes
from ._sensor import Sensor

_SEARCHES = 3  # A strong defect hides a weak one beside it.


@dataclass(frozen=True, eq=False)
class Reading:
    """The arrays have their channels last. Any but the first is None if it would say nothing."""

    light: Array  # with holes and defects filled in
    valid: Array | None  # false at those
    defects: Array | None
    clipped: Array | None  # true where `light` is only a lower bound
    noise: Array | None  # the standard deviation of each value

    @property
    def flawed(self) -> bool:
        return self.defects is not None or self.clipped is not None

    @property
    def exact(self) -> Array | None:
        """Where the light was measured."""
        return _without(self.valid, self.clipped)

    def part(self, where: tuple[slice, ...]) -> "Reading":
        flags = (self.valid, self.defects, self.clipped, self.noise)
        return Reading(self.light[where], *(None if array is None else array[where] for array in flags))


def read(piece: Piece, sensor: Sensor, request: Request) -> Reading:
    picture, valid = piece
    light = sensor.light(picture if valid is None else np.where(valid, picture, picture.dtype.type(0)))
    if valid is not None:
        light = np.moveaxis(fill_holes(np.moveaxis(light, -1, 0).astype(float), np.moveaxis(valid, -1, 0)), 0, -1)
    noise, defects, clipped = _noise(light, sensor), None, None
    if request.adapts and sensor.least:
        light, defects = _mend(light, valid, sensor.least if noise is None else noise, request)
    if defects is not None:
        valid, noise = _without(valid, defects), _noise(light, sensor)
    if (request.adapts and request.kernel.size > 1) or not sensor.linear:
        clipped = sensor.clipped(light, valid)
    if clipped is None or not clipped.any():
        return Reading(light, valid, defects, None, noise)
    return Reading(light, valid, defects, clipped, sensor.noise_near(noise, clipped))


def _noise(light: Array, sensor: Sensor) -> Array | None:
    """At the mean of each value's neighbours. If its own noise had a say in its weight, light would be lost."""
    if not sensor.varies:
        return None
    from scipy.ndimage import uniform_filter

    count, light = 3 ** (light.ndim - 1), light.astype(float, copy=False)
    mean = uniform_filter(light, (3,) * (light.ndim - 1) + (1,), mode="mirror")
    return sensor.noise((count * mean - light) / (count - 1))


def _mend(light: Array, valid: Array | None, noise: Array | float, request: Request) -> tuple[Array, Array | None]:
    """`light` with its defects replaced, in a copy, and where they are."""
    defects = None
    for k in range(light.shape[-1]):
        known = None if valid is None else valid[..., k % valid.shape[-1]]
        kernel = request.kernel if request.kernels is None else request.kernels[k]
        for _ in range(_SEARCHES):
            places, values = find_defects(
                light[..., k], known, noise if isinstance(noise, float) else noise[..., k], kernel
            )
            if not len(values):
                break
            if defects is None:
                light, defects = light.astype(float), np.zeros(light.shape, bool)
            light[..., k][places], defects[..., k][places] = values, True
    return light, defects


def _without(valid: Array | None, flaws: Array | None) -> Array | None:
    if flaws is None:
        return valid
    return ~flaws if valid is None else valid & ~flaws
