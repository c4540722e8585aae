"""The last check of a result against its data, and the safer answer that stands in if it fails.

Images have their channels last.
"""

import math

import numpy as np
from scipy import fft

from ..._checks import Array
from .. import _fourier
from ._error import Estimate
from ._whittle import MOST_LEAK

MISFITS = (
    "the result, blurred again, is far from the image: leave out nonneg or poisson if the scene can be negative, "
    "and otherwise check psf and offset"
)

_FILM = "; planes that are separate images, as in a film, need frames=True (--frames)"

_OVERSHOOT = 0.25  # of what one more blur would change. Sound results stay under a quarter of this.
_FAINT = 1e-5  # of the squared span: a swing of less than one grey level
_SPREADS = 1.12  # `_levels` over that of the data. Print, bars and tones pass its range, but keep their levels.
_OVERSHOOT_NEARBY, _NEARBY = 2.5, 12  # the same within this many pixels beyond the PSF's size
_LOCAL = 0.35  # of the image. Ringing that covers more is judged, and mended, as a whole.
_SAFE_GAIN = 0.05  # the |K|² down to which a safer answer restores
_FAR, _VISIBLE = 3.0, 0.05  # times the noise, and a share of the standard deviation
_POOR_FIT = 0.95 * MOST_LEAK  # The fit has run into its bound.
_SWAMPS = 1.0  # of the image's standard deviation
_UNDERSTATED, _NOTICED = 3.0, 0.005  # times the noise that was given, and a share of the standard deviation


def about_model(estimate: Estimate, stated: float | None, spread: float, ndim: int, *, adapts: bool) -> list[str]:
    """What the estimate of the error says against the PSF, or against a noise that was `stated`."""
    if estimate.width < 1:
        given = "lam" if not adapts else None if stated is None else "noise"
        done = f"it was used as it is, since {given} was given" if given else "it was narrowed, and is in result.psf"
        return [
            f"psf is too wide for the image, which fits {estimate.width:.2f} times its width: {done}. One that was "
            "measured at another pixel size needs csrecover.psf.prepare with zoom (--psf-zoom)"
        ]
    if estimate.leak > _POOR_FIT or estimate.error.level > max(_SWAMPS * spread, _UNDERSTATED * estimate.noise):
        return [
            "much of the image's detail cannot have come through psf, so little of it can be restored: check psf, and "
            "use a copy of the image that has not been sharpened, resized or compressed" + _FILM * (ndim == 3)
        ]
    if stated is not None and adapts and estimate.error.level > max(_UNDERSTATED * stated, _NOTICED * spread):
        return ["the image has far more noise than was given, or an inexact psf: leave out noise, or raise it"]
    return []


def about_ringing(ndim: int, boundary: str, *, replaced: bool) -> str:
    outcome = (
        "so a milder restoration stands in wherever it does" if replaced else "and is probably worse than the input"
    )
    border = "" if boundary == "unknown" else f"the border may not be {boundary!r}, "
    return (
        f"the result rings, {outcome}: {border}psf may be too wide or of the wrong shape, or the image may have been "
        f"edited after it was blurred{_FILM * (ndim == 3)}"
    )


def ringing(b: Array, x: Array, psf: Array, span: tuple[float, float]) -> Array | None:
    """Where x passes the `span` of the data on both sides, by far more than the blur can have taken from it.

    Amplified error swings both ways. Stars, highlights and thin strokes pass the span on one side only. The answer is
    a weight from 0 to 1 for each pixel, which is 1 throughout if the image rings as a whole.
    """
    low, high = min(span[0], b.min()), max(span[1], b.max())
    under, over = (np.square(x[beyond] - end).sum() / x.size for beyond, end in ((x < low, low), (x > high, high)))
    if b[..., 0].size < 256 or _swing(under, over) <= _FAINT * (high - low) ** 2:
        return None
    from scipy.ndimage import maximum_filter, uniform_filter

    softening, box = _softening(b, psf), [*(width + _NEARBY for width in psf.shape), 1]
    under, over, usual = (
        uniform_filter(each.mean(axis=-1, keepdims=True), box).clip(0)
        for each in (np.maximum(low - x, 0) ** 2, np.maximum(x - high, 0) ** 2, softening)
    )
    here = maximum_filter(_swing(under, over) > _OVERSHOOT_NEARBY * np.maximum(usual, softening.mean()), box)
    spread = _levels(x) / _levels(b)
    local = spread > 1 / _SPREADS**0.5 and bool(here.any() and here.mean() < _LOCAL)
    rest = ~here if local else np.ones_like(here)
    least = _OVERSHOOT * softening.mean() / (8 if local else 1)  # What rings in one place may do so faintly in all.
    if _swing(under[rest].mean(), over[rest].mean()) > least and spread > _SPREADS:
        return np.ones(here.shape)
    return uniform_filter(here.astype(float), [*(_NEARBY // 2,) * psf.ndim, 1]).clip(0, 1) if local else None


def safer(b: Array, x: Array, psf: Array, weight: Array) -> Array:
    """Under `weight`, x keeps only that change from b which the blur passes well, and no more than a blur hides."""
    gain = _gain(psf, b.shape[:-1])
    change = filtered(x - b, gain * (1 + _SAFE_GAIN) / (gain + _SAFE_GAIN))
    change *= min(1, math.sqrt(np.sum(weight * _softening(b, psf)) / (np.sum(weight * change**2) + 1e-300)))
    return x + weight * (b + change - x)


def misfits(residual: Array, b: Array, noise: Array | float) -> bool:
    """For the values that were measured: whether a constraint keeps the result, blurred again, far from them."""
    return bool(
        residual.size and np.mean(residual**2) > _VISIBLE**2 * b.var() and np.mean((residual / noise) ** 2) > _FAR**2
    )


def filtered(x: Array, multiplier: Array) -> Array:
    """With a mirrored border. The multiplier is for the frequencies of the cosine transform."""
    axes = range(x.ndim - 1)
    return fft.idctn(multiplier * fft.dctn(x, axes=axes), axes=axes)


def _gain(psf: Array, shape: tuple[int, ...]) -> Array:
    """|K|² at those frequencies. Each stands for its mirror images too, and has the least of their gains."""
    gain = _fourier.power(_fourier.transfer(psf, [2 * size for size in shape]))
    for axis in range(psf.ndim - 1):
        gain = np.minimum(gain, np.roll(np.flip(gain, axis), 1, axis))
    return gain[(*map(slice, shape), None)]


def _swing(under: Array, over: Array) -> Array:
    return np.minimum(np.sqrt(under * over), 3 * np.minimum(under, over))


def _softening(b: Array, psf: Array) -> Array:
    """The square of what one more blur would change. A blur has taken about four times that from a scene."""
    return filtered(b, 1 - np.sqrt(_gain(psf, b.shape[:-1]))) ** 2


def _levels(x: Array) -> float:
    """The kurtosis less the squared skewness, which is 1 only for an image of two levels."""
    z = x - x.mean(tuple(range(x.ndim - 1)))
    z /= z.std() or 1
    squares = z * z
    return float(np.mean(squares * squares) - np.mean(squares * z) ** 2)
