"""Hot and dead pixels: single values that nothing could have left through the kernel.

A window around each pixel that stands out is explained in several ways: as a blurred scene of any contrast, as that
with a star at any place, or as that with one or two free pixels. The pixel is a defect if freeing it is far likelier
than any explanation that keeps it. Stacks are examined plane by plane, since a camera's defects repeat in every plane.
"""

import math

import numpy as np

from ..._checks import Array
from ._patches import principal_patterns

_WINDOW = {1: (33,), 2: (7, 7), 3: (1, 7, 7)}
_SHARPEST = 0.5  # Under a kernel with more of its light in one pixel, a star looks like a defect.
_STANDS_OUT, _ALONE = 5.0, 3.0  # times the noise, and times the roughness nearby
_PEAK = 0.75  # of its roughest neighbour, which at the border may be rougher for its mirror image
_EVIDENCE, _SECOND = 40.0, 20.0  # in −2 log likelihood: what a defect needs, and the price of a second one
_CONTRASTS = 10.0 ** np.arange(0, 15)  # the scene's variance over the noise's
_STARS, _BATCH = 300, 256


def find_defects(x: Array, valid: Array | None, noise: Array | float, kernel: Array) -> tuple[tuple[Array, ...], Array]:
    """The indices of the defects in one channel, and the values that their neighbours predict. Holes must be filled."""
    shape = tuple(min(side, size) for side, size in zip(_WINDOW[x.ndim], x.shape, strict=True))
    places = np.zeros((x.ndim, 0), np.intp)
    if math.prod(shape) >= 15 and np.abs(kernel).max() <= _SHARPEST * np.abs(kernel).sum():
        places = _suspects(x, noise, [axis for axis, side in enumerate(shape) if side >= 3])
    if valid is not None:
        places = places[:, valid[tuple(places)]]
    values = x[tuple(places)].astype(float)
    if not len(values):
        return tuple(places), values

    sides = np.array(shape)[:, None]
    corners = np.clip(places - sides // 2, 0, np.array(x.shape)[:, None] - sides)
    windows = _windows(x, shape, corners).astype(float)
    holes = np.zeros(1) if valid is None else _windows(~valid, shape, corners).sum(axis=1)
    centres = np.ravel_multi_index(tuple(places - corners), shape)
    noise = np.broadcast_to(noise, x.shape)[tuple(places)]
    scaled, jury = (windows - np.median(windows, axis=1, keepdims=True)) / noise[:, None], _Jury(kernel, shape)
    batches = (slice(first, first + _BATCH) for first in range(0, len(values), _BATCH))
    excess = noise * np.concatenate([jury.excess(scaled[batch], centres[batch]) for batch in batches])
    # A clipped pixel lies below what its neighbours predict, and those beside it above: neither is a defect.
    top = windows.max(axis=1)
    plateau = np.count_nonzero(windows == x.max(), axis=1) > 2
    found = np.where(values == top, excess > 0, excess != 0) & ~(plateau & (excess > 0)) & (holes <= 1)
    return tuple(places[:, found]), (values - excess)[found]


def _windows(x: Array, shape: tuple[int, ...], corners: Array) -> Array:
    return np.lib.stride_tricks.sliding_window_view(x, shape)[tuple(corners)].reshape(corners.shape[1], -1)


def _suspects(x: Array, noise: Array | float, axes: list[int]) -> Array:
    """The pixels at which the finest pattern, a chequerboard, has a lone peak."""
    order = 4 // len(axes)
    rough = np.pad(x, [(order // 2,) * 2 if axis in axes else (0, 0) for axis in range(x.ndim)], "reflect")
    rough = rough.astype(np.result_type(rough, np.float32), copy=False)
    for axis in axes:
        rough = np.diff(rough, order, axis)
    np.abs(rough, out=rough)
    gain = math.comb(2 * order, order) ** (len(axes) / 2)  # on white noise
    places = np.array(np.unravel_index(np.flatnonzero(rough > _STANDS_OUT * gain * noise), x.shape))
    if not places.size:
        return places
    reach = 2 * order - 2
    steps = np.indices([2 * reach + 1 if axis in axes else 1 for axis in range(x.ndim)]).reshape(x.ndim, -1)
    steps[axes] -= reach
    distance, last = np.abs(steps).max(axis=0), np.array(x.shape)[:, None, None] - 1

    def around(chosen: Array) -> Array:
        return rough[tuple(np.clip(places[:, :, None] + steps[:, None, chosen], 0, last))]

    places = places[:, rough[tuple(places)] >= _PEAK * around(distance == 1).max(axis=1)]
    return places[:, rough[tuple(places)] > _ALONE * np.median(around(distance > order // 2), axis=1)]


class _Jury:
    """Weighs the explanations of windows in units of the noise. Arrays are indexed by contrast, window and pixel."""

    def __init__(self, kernel: Array, shape: tuple[int, ...]) -> None:
        variances, patterns = principal_patterns(kernel, shape)
        total = 1 + np.outer(_CONTRASTS, variances)
        total[:, -1] = 1e18  # The level is free.
        self._precision = np.einsum("ik,lk->lik", patterns, 1 / total) @ patterns.T
        self._volume = np.log(total).sum(axis=1)[:, None]
        self._kernel, self._shape = kernel, shape

    def excess(self, windows: Array, centres: Array) -> Array:
        """How far each centre is from its prediction if it is a defect, and otherwise 0."""
        P, each = self._precision, np.arange(len(windows))
        z, d, column = windows @ P, np.einsum("lii->li", P)[:, None], P[:, centres]
        Q, zc, dc = (z * windows).sum(axis=2), z[:, each, centres], column[:, each, centres]
        others = z * z / d
        others[:, each, centres] = 0
        # The same for a second pixel, once the centre is free.
        z2, d2 = z - column * (zc / dc)[..., None], np.maximum(d - column**2 / dc[..., None], 1e-6 * d)
        second = np.argmax(z2 * z2 / d2, axis=2)[..., None]
        z2, d2, link = (np.take_along_axis(array, second, 2)[..., 0] for array in (z2, d2, column))

        freed = Q - zc * zc / dc
        costs = np.concatenate([self._cost(freed), self._cost(freed - z2 * z2 / d2) + _SECOND])
        sizes = np.concatenate([zc, zc - link * z2 / d2]) / np.concatenate([dc, dc])
        bar = costs.min(axis=0) + _EVIDENCE
        found = np.minimum(self._cost(Q), self._cost(Q - others.max(axis=2)) + _SECOND).min(axis=0) > bar
        if found.any():
            stars = self._stars()
            fits = np.square(z[:, found] @ stars.T) / (np.sum(stars @ P * stars, axis=2)[:, None] + 1e-300)
            found[found] = self._cost(Q[:, found] - fits.max(axis=2)).min(axis=0) > bar[found]
        return np.where(found, sizes[costs.argmin(axis=0), each], 0)

    def _cost(self, squares: Array) -> Array:
        """−2 log likelihood. The noise may be stronger than was thought, as it is in a bright star."""
        size = math.prod(self._shape)
        variance = np.maximum(squares / size, 1)
        return self._volume + size * np.log(variance) + squares / variance

    def _stars(self) -> Array:
        """The windows onto a star that show most of it."""
        from scipy.ndimage import uniform_filter

        padded = np.pad(self._kernel, [(side - 1,) * 2 for side in self._shape])
        views = np.lib.stride_tricks.sliding_window_view(padded, self._shape)
        middles = tuple(
            slice(side // 2, side // 2 + count) for side, count in zip(self._shape, views.shape, strict=False)
        )
        energy = uniform_filter(padded**2, self._shape)[middles]
        best = np.unravel_index(np.argsort(energy, axis=None)[-_STARS:], energy.shape)
        return views[best].reshape(len(best[0]), -1)
