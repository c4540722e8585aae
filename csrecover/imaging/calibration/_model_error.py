"""Allowing for correlated noise and an inexact kernel.

Neither shows at the highest frequencies, where white noise is measured. Both fill the valleys of the kernel's
spectrum at middle frequencies, where a blurred picture should have nothing but noise. Two tests look for that. Their
bounds on the signal are generous, so that white noise under an exact kernel leaves nothing unexplained.
"""

import itertools
import math

import numpy as np

from ._spectrum import Periodogram

_ALLOWANCE = 3.0  # Structured error does this much more harm than white noise of its power in the valleys.
_LARGEST_ERROR = 1.0  # the picture's whole spread
_RING_RATIO = 1.2
_LOWEST_RING = 0.6  # a tenth of a cycle per pixel
_FLOOR_RING = 1.5  # a quarter of a cycle per pixel
_GRAIN = 6.0  # A sharp picture may be this much stronger in the direction of a valley than in that of a ridge.
_LEAST_VALLEY = 12  # frequencies


def allow_for_model_error(white: float, observed: Periodogram, width: int) -> float:
    """The standard deviation to restore with, given that of the flattest patches and the kernel's width.

    The picture is scaled to a standard deviation of 1.
    """
    rings = _rings(observed)
    # Noise that is stronger in the bright parts raises every ring alike. That is white noise still.
    variance = max(white**2, min((left for _, _, left in rings), default=0.0))
    # The picture's own grain can fill the valleys of one ring, but noise fills those of the next as well.
    excess = [left - 1.2 * variance for radius, _, left in rings if radius >= _LOWEST_RING]
    unexplained = max([_excess_in_notches(observed, variance, width), *map(min, itertools.pairwise(excess))])
    if unexplained <= 0.3 * variance:
        return math.sqrt(variance)
    # The noise is not white, so the power of the valleys needs no more excuse: count all of it.
    floors = [found - variance for radius, found, _ in rings if radius <= _FLOOR_RING]
    return math.sqrt(variance + min(_ALLOWANCE * max([unexplained, *floors[-1:]]), _LARGEST_ERROR**2))


def _rings(observed: Periodogram) -> list[tuple[float, float, float]]:
    """For each ring of frequencies: its radius, the power in its valleys, and how much of that cannot be signal.

    The power on the kernel's ridges bounds the sharp picture's, which also cannot rise much from ring to ring. This
    test works for a Gaussian kernel, which has no zeros.
    """
    powers, gains = observed.power[0][observed.fitted], observed.gain[observed.fitted] + 1e-30
    numbers = np.floor(np.log(observed.radius[observed.fitted]) / math.log(_RING_RATIO))
    median_to_mean = (1 - 1 / (9 * observed.averaged)) ** -3
    sharp, rings = math.inf, []
    for number in range(int(numbers.min(initial=0)), int(numbers.max(initial=0)) + 1):
        power, gain = powers[numbers == number], gains[numbers == number]
        count = len(gain) // 10
        if count < _LEAST_VALLEY:
            continue
        order = np.argpartition(gain, (count, -2 * count))
        valley, ridge = order[:count], order[-2 * count :]
        sharp = min(1.5 * sharp, median_to_mean * float(np.median(power[ridge] / gain[ridge])))
        found = median_to_mean * float(np.median(power[valley])) / (1 + 4 / math.sqrt(count * observed.averaged))
        rings.append((_RING_RATIO**number, found, found - _GRAIN * sharp * float(gain[valley].mean())))
    return rings


def _excess_in_notches(observed: Periodogram, variance: float, width: int) -> float:
    """The mean power in the kernel's notches beyond what their own surroundings and the white noise explain.

    Only notches with strong signal around them count. This test finds a kernel whose zeros are in the wrong place.
    """
    from scipy.ndimage import uniform_filter

    power, gain = observed.power[0], observed.gain
    sizes = [max(5, max(gain.shape[0], 2 * gain.shape[-1]) // width) | 1] * gain.ndim
    modes = ["wrap"] * (gain.ndim - 1) + ["mirror"]
    usual_gain = uniform_filter(gain, sizes, mode=modes)
    usual_power = uniform_filter(power / observed.falloff, sizes, mode=modes) * observed.falloff
    notch = observed.fitted & (gain < 0.1 * usual_gain) & (usual_power > 4 * variance + 1e-20)
    if np.count_nonzero(notch) < 30:
        return 0.0
    explained = 1.5 * (usual_power[notch] * gain[notch] / usual_gain[notch] + variance)
    return float(np.average(power[notch] - explained, weights=1 / usual_power[notch]))
