"""The units in which the solver sees a picture: centred, scaled by the noise, and with decorrelated channels."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array


@dataclass(frozen=True, eq=False)
class Units:
    offset: Array  # one for each channel
    scale: float
    colours: Array | None = None  # an orthogonal matrix over the channels

    @property
    def rotation(self) -> Array:
        return np.eye(len(self.offset)) if self.colours is None else self.colours

    def enter(self, picture: Array, valid: Array | None, dtype: type) -> Array:
        """A picture with its channels last, as the solver's array with its channels first. Invalid pixels are 0."""
        centred = np.subtract(np.moveaxis(picture, -1, 0), self._column(self.offset, picture), order="C")
        if valid is not None:
            centred = np.where(np.moveaxis(valid, -1, 0), centred, 0)
        centred /= self.scale
        return self.rotate(centred.astype(dtype, order="C", copy=False))

    def leave(self, x: Array) -> Array:
        """The inverse of `enter`, in double precision."""
        picture = np.multiply(self.rotate_back(x), self.scale, dtype=float)
        picture += self._column(self.offset, x)
        return np.moveaxis(picture, 0, -1)

    def rotate(self, x: Array) -> Array:
        return x if self.colours is None else np.einsum("kc,c...->k...", self.colours.astype(x.dtype), x)

    def rotate_back(self, x: Array) -> Array:
        return x if self.colours is None else np.einsum("kc,k...->c...", self.colours.astype(x.dtype), x)

    def level(self, value: Array | float, like: Array) -> Array:
        """Where a value of the picture lies in each of its own channels."""
        return self._column((value - self.offset) / self.scale, like).astype(like.dtype)

    @staticmethod
    def _column(values: Array, like: Array) -> Array:
        return values.reshape(-1, *[1] * (like.ndim - 1))
