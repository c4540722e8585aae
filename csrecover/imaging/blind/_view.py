"""The picture as the search sees it: grey crops at some scale, on a periodic grid whose margin is unknown."""

from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from ..._checks import Array
from .. import _fourier
from .._grid import extended


@dataclass(frozen=True)
class View:
    crops: Array  # along the first axis, in units of their standard deviation
    clipped: Array  # where a value is only a lower bound
    noise: float
    texture: Array | None = None  # that was taken out of the crops

    @property
    def energy(self) -> float:
        """The mean square of the gradient."""
        return float(sum(np.mean(np.diff(self.crops, axis=axis) ** 2) for axis in (1, 2))) + 1e-8

    def reduced(self, zoom: float) -> "View":
        if zoom == 1:
            return self
        clipped = resized(self.clipped.astype(np.float32), zoom) > 0.25
        return View(resized(self.crops, zoom), clipped, self.noise * zoom)


def resized(crops: Array, zoom: float) -> Array:
    rows, columns = (max(int(side * zoom), 1) for side in crops.shape[1:])
    box = 0, 0, min(columns / zoom, crops.shape[2]), min(rows / zoom, crops.shape[1])
    pictures = (Image.fromarray(crop).resize((columns, rows), Image.Resampling.BILINEAR, box) for crop in crops)
    return np.stack([np.asarray(picture) for picture in pictures])


class Canvas:
    """A view with room for a kernel of side `size`. `spectrum` is the data's, completed by the last prediction."""

    def __init__(self, view: View, size: int) -> None:
        self.view, self.size = view, size
        _, rows, columns = view.crops.shape
        self.shape = tuple(fft.next_fast_len(side + max(size, 5), real=True) for side in (rows, columns))
        self.inside = np.s_[:, :rows, :columns]
        self.seen = rows * columns / (self.shape[0] * self.shape[1])
        self.laplacian = _fourier.laplacian(_fourier.frequencies(self.shape)).astype(np.float32)
        self.laplacian[0, 0] = 1e-6  # The mean is all but free.
        self._clipped = np.nonzero(view.clipped)
        self.picture = ndimage.uniform_filter(extended(view.crops, self.shape), (1, 5, 5), mode="wrap")
        self.picture[self.inside] = view.crops
        self.spectrum = _fourier.forward(self.picture)

    def complete(self, predicted: Array) -> None:
        """Take what was not seen from the spectrum of a prediction, which is overwritten."""
        self.picture = _fourier.inverse(predicted, self.shape)
        lights = np.maximum(self.picture[self._clipped], self.view.crops[self._clipped])
        self.picture[self.inside] = self.view.crops
        self.picture[self._clipped] = lights
        self.spectrum = _fourier.forward(self.picture)

    def lags(self, spectrum: Array, reach: int) -> Array:
        """The inverse transform of one spectrum, from −reach to reach."""
        places = np.arange(-reach, reach + 1)
        rows = fft.ifft(spectrum, axis=0).take(places, axis=0, mode="wrap")
        return fft.irfft(rows, self.shape[1]).take(places, axis=1, mode="wrap")
