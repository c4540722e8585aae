"""Signs that deblurring has made a picture worse. Pictures have their channels last."""

import numpy as np
from scipy import fft

from ..._checks import Array
from .. import _fourier
from ..sensors._reading import Reading
from ._lights import RIM

RINGS = (
    "the result rings, and is probably worse than the input: psf is likely too wide, so try a narrower one; "
    "one that was measured at another pixel size needs csrecover.psf.prepare with zoom (--psf-zoom)"
)
RINGS_IN_STACK = f"{RINGS}; and planes that are separate images, as in a film, need frames=True (--frames)"
MISFITS = (
    "the result, blurred again, is far from the image: leave out nonneg or poisson if the scene can be negative, "
    "and otherwise check psf and offset"
)

_OVERSHOOT, _BALANCE = 0.045, 0.45  # beyond the input's range, in its standard deviations; one side over the other
_SPREADS, _EXPLODES = (
    1.12,
    3.0,
)  # `_levels` over that of the input. Print and barcodes have real echoes, and lose levels.
_ROUGHER = 2.8  # than the input
_ECHO, _NEW_ECHO = 0.35, 0.25
_FAR, _VISIBLE = 3.0, 0.05  # times the noise, and a share of the standard deviation


def rings(blurred: Array, restored: Array, exact: Array | None, reach: int, *, photograph: bool) -> bool:
    """Whether the edges have echoes of the opposite sign, which the input lacks and which are too strong to be detail.

    Thin strokes or stars pass the input's range on one side only, and fine stripes do not pass it at all.
    """
    b, x = (picture[..., picture.shape[-1] // 2].astype(float, copy=False) for picture in (blurred, restored))
    if min(b.shape) < 2 or b.size < 256:
        return False
    if exact is not None:
        from scipy.ndimage import minimum_filter

        away = minimum_filter(exact.all(axis=-1), 2 * RIM + reach)
        x = np.where(away, x, b) if away.mean() > 0.25 or photograph else x
    low, high, spread = b.min(), b.max(), np.ptp(b)
    if not spread:
        return False
    some = (slice(None, None, 3),) * (b.ndim - 1)
    few_b, few_x = ((picture[some] - low) / spread for picture in (b, x))
    under, over = (np.sqrt(np.mean(np.maximum(side, 0) ** 2) / (few_b.var() or 1)) for side in (-few_x, few_x - 1))
    both_sides = min(under, over) > max(_OVERSHOOT, _BALANCE * max(under, over))
    rough = over > _OVERSHOOT and _roughness(few_x) > _ROUGHER * _roughness(few_b)
    if not (both_sides or rough) or _levels(few_x) < _SPREADS * _levels(few_b):
        return False
    if both_sides and _levels(few_x) > _EXPLODES * _levels(few_b):
        return True
    if photograph and rough and over > 2 * _OVERSHOOT:  # Light cannot be negative, which cuts the echoes off.
        return True
    for axis in range(b.ndim):
        after, before = (_correlation(np.diff(picture, axis=axis) / (high - low)) for picture in (x, b))
        if np.any((after < -_ECHO) & (after < before - _NEW_ECHO)):
            return True
    return False


def misfits(reading: Reading, fitted: Array, noise: float) -> bool:
    """`fitted` is the result, blurred again."""
    counted = np.ones(fitted.shape, bool)
    if reading.clipped is not None or reading.valid is not None:
        from scipy.ndimage import minimum_filter

        counted &= minimum_filter(reading.exact, (2 * RIM + 1,) * (fitted.ndim - 1) + (1,))
    if not counted.any():
        return False
    misfit = (fitted - reading.light) / noise
    level = 1 if reading.noise is None else np.maximum(reading.noise / noise, 1)
    visible = np.mean(misfit[counted] ** 2) > _VISIBLE**2 * np.var(reading.light[counted] / noise)
    return bool(visible and np.mean((misfit / level)[counted] ** 2) > _FAR**2)


def _levels(x: Array) -> float:
    """The kurtosis less the squared skewness, which is 1 only for a picture of two levels."""
    z = (x - x.mean()) / (x.std() or 1)
    return float(np.mean(z**4) - np.mean(z**3) ** 2)


def _roughness(x: Array) -> float:
    return float(sum(np.abs(np.diff(x, axis=axis)).mean() for axis in range(x.ndim) if x.shape[axis] > 1))


def _correlation(x: Array) -> Array:
    products = fft.irfftn(_fourier.power(fft.rfftn(x)), x.shape)
    return products / (products.flat[0] or 1)
