"""How much of each band of a frame the data determine, and how much noise comes with that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from .. import _fourier
from ._frames import Level
from ._prior import Spectra

LEAST_SHARE = 0.03  # The constants were not fitted below this.


@dataclass(frozen=True, eq=False)
class Bands:
    """What the Wiener filter of the Gaussian model would do, by channel and band, for filters of unit norm."""

    energy: Array  # the squared norm of each band's filter
    frequency: Array  # its root-mean-square frequency; 1 is the middle of the spectrum
    determined: Array  # the share of the band that comes from the data rather than the prior
    noise: Array  # the standard deviation of the noise that gets through
    error: Array  # ... and of that noise together with the signal that is lost
    share: Array  # `determined` over the whole spectrum, by channel
    level: Array  # `noise` over all bands, by channel


def describe_bands(levels: Sequence[Level], model: Spectra) -> Bands:
    axes, count = _fourier.frequencies(model.shape), _fourier.multiplicity(model.shape) / np.prod(model.shape)
    kept, squared = model.kept, _fourier.laplacian(axes)
    spectra = count * np.concatenate([[np.ones_like(squared), squared], kept, model.noise, model.error])
    sums = np.concatenate([level.weigh(spectra, axes) for level in levels], axis=1)
    energy, means = sums[0], sums[1:] / sums[0] + 1e-18
    determined, noise, error = np.split(means[1:], 3)
    return Bands(
        energy,
        np.sqrt(means[0] / (2 * len(axes))),
        determined,
        np.sqrt(noise),
        np.sqrt(error),
        share=np.maximum((kept * count).reshape(len(kept), -1).sum(axis=1, keepdims=True), LEAST_SHARE),
        level=np.sqrt((noise * energy).sum(axis=1, keepdims=True) / energy.sum()),
    )
