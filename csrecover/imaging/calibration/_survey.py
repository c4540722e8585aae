"""Crops of a picture, brought to a form in which its noise and spectrum can be measured."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..._checks import Array
from .._request import Request
from .._units import Units
from ._crops import Piece
from ._holes import fill_holes
from ._model_error import allow_for_model_error
from ._noise import scattered_noise, white_noise
from ._quantisation import block_noise, rounding_noise
from ._spectrum import Periodogram, periodogram
from ._statistics import level_and_spread, principal_colours, valid_values

_MANY_HOLES, _MOSTLY_HOLES = 0.35, 0.7  # too many to see a JPEG's seams, and to trust the patches that are left
_APART = 1.5  # Independent noise is √6 times as strong in a difference of two channels as in the mean of three.


class Survey:
    """The arrays have their channels first, and are centred and scaled to a standard deviation of 1."""

    def __init__(self, pieces: Sequence[Piece], request: Request) -> None:
        self.pieces, self._kernel, self._kernels = pieces, request.kernel, request.each_kernel
        channels = pieces[0][0].shape[-1]
        self.offset, self.spread = level_and_spread(pieces)
        self.samples = [Units(self.offset, self.spread).enter(*piece, np.float32) for piece in pieces]
        self.known = [None if valid is None else np.moveaxis(valid, -1, 0) for _, valid in pieces]
        self.whole_pixels = [None if valid is None else np.min(valid, axis=0) for valid in self.known]
        self.missing = float(np.mean([0 if valid is None else 1 - valid.mean() for valid in self.known]))
        self.filled = [x if v is None else fill_holes(x, v) for x, v in zip(self.samples, self.known, strict=True)]
        self.colours = None
        if channels > 1:
            given = request.lam is not None
            self.colours = fft.dct(np.eye(channels), axis=0, norm="ortho") if given else principal_colours(self.filled)
        self.rotated = [Units(self.offset, self.spread, self.colours).rotate(x) for x in self.filled]

    def values(self) -> Array:
        """All that are valid, in the picture's units."""
        channels = range(len(self.offset))
        return np.concatenate([valid_values(piece, k) for piece in self.pieces for k in channels], dtype=float)

    def periodogram(self, *, periodic: bool = False) -> Periodogram:
        return periodogram(self.rotated, self.whole_pixels, self._kernels, periodic=periodic)

    # Each noise is a standard deviation in the picture's units.

    def white_noise(self) -> float:
        white = white_noise([x[:1] for x in self.rotated], self.whole_pixels, self._kernel)
        if self.missing and self._kernel.size > 1 and (white == 0 or self.missing > _MOSTLY_HOLES):
            white = scattered_noise(self.samples, [valid for valid in self.known if valid is not None])
        return self.spread * white

    def error(self, white: float | None = None, observed: Periodogram | None = None) -> float:
        """The white noise together with whatever else the kernel cannot explain. Either argument saves its work."""
        white, observed = self.white_noise() if white is None else white, observed or self.periodogram()
        if not observed.clean:
            return white
        return self.spread * allow_for_model_error(white / self.spread, observed, max(self._kernel.shape))

    def colour_is_smoothed(self) -> bool:
        """Whether three channels share their finest noise, as they do after demosaicing or JPEG."""
        if len(self.offset) != 3:
            return False
        shared, apart = (
            white_noise([mix(x) for x in self.filled], self.whole_pixels, self._kernel)
            for mix in (lambda x: x.mean(axis=0, keepdims=True), lambda x: x[::2] - x[1])
        )
        return 0 < apart < _APART * shared

    def block_noise(self) -> float:
        if self._kernel.ndim == 2 and self._kernel.size > 1 and self.missing < _MANY_HOLES:
            return self.spread * block_noise([x[0] for x in self.rotated])
        return 0.0

    def rounding_noise(self) -> float:
        """Without a blur nothing amplifies the rounding, and valid pixels are better left as they are."""
        return rounding_noise(valid_values(self.pieces[0], 0)) if self._kernel.size > 1 else 0.0
