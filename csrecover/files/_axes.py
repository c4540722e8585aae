"""What the axes of a file's array are, and how they are brought into the order that `deblur` takes."""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ._contents import Contents
from ._guards import sides

MEANINGS = {
    "T": "time",
    "N": "separate images of another kind, such as positions or wavelengths",
    "Z": "depth",
    "Q": "a stack's planes, of which the file says no more",
    "Y": "rows",
    "X": "columns",
    "C": "channels",
}
FRAMES = "TN"
_MOST_COLOURS = 4


def unnamed(ndim: int, channels: bool) -> str:
    """The letters of an array of which no more is known than whether its last axis holds channels."""
    count = ndim - channels
    return ("Q" * count + "YX")[2:] + "C" * channels


def axes_of(contents: Contents) -> str:
    """The file's letters. In a bare array with three or more axes, a short last axis holds channels."""
    shape = contents.array.shape
    short = len(shape) > 2 and shape[-1] <= min(_MOST_COLOURS, *shape)
    return contents.axes or unnamed(len(shape), short if contents.channels is None else contents.channels)


def checked_axes(given: str, contents: Contents) -> str:
    """Letters that a user gave, in the array's order. They may be in the order of a TIFF file instead."""
    shape, own = contents.array.shape, contents.axes
    if not isinstance(given, str):
        raise TypeError(f"axes must be letters such as 'TYX', not {given!r}")
    axes = given.upper()
    if set(axes) - set(MEANINGS) or any(axes.count(letter) > 1 for letter in "ZYXC") or "X" not in axes:
        raise ValueError(f"the axes {given!r} should be letters such as TZYXC, with an X, and only T more than once")
    if len(axes) != len(shape):
        raise ValueError(f"the axes {given!r} name {len(axes)} axes, but the array is {sides(shape)}")
    if contents.tiff is not None and contents.tiff.channel_place != -1 and axes.endswith("YX"):
        place = contents.tiff.channel_place
        axes = axes[:place] + axes[place + 1 :] + axes[place]
    if own and contents.channels and "Y" in axes and "Y" in own and axes.index("Y") != own.index("Y"):
        raise ValueError(f"the axes {given!r} do not fit the rows and columns of this {sides(shape)} image, {own}")
    return axes


@dataclass(frozen=True)
class Arrangement:
    """Frames on one first axis, then the axes that the blur runs along, then channels."""

    shape: tuple[int, ...]
    axes: str

    def _places(self, letters: str) -> list[int]:
        return [place for place, letter in enumerate(self.axes) if letter in letters]

    @property
    def blurred(self) -> list[int]:
        """The axes along which the blur runs. Depth that was read as channels goes back before the rows."""
        return self._places("QZ") + self._places("YX") if self.axes.endswith("YXZ") else self._places("QZYX")

    @property
    def count(self) -> int:
        """How many separate images there are."""
        return math.prod(self.shape[place] for place in self._places(FRAMES))

    @property
    def _order(self) -> list[int]:
        return self._places(FRAMES) + self.blurred + self._places("C")

    def arrange(self, array: Array) -> Array:
        each = [self.shape[place] for place in self.blurred + self._places("C")]
        return array.transpose(self._order).reshape([self.count] * (self.count > 1) + each)

    def put_back(self, arranged: Array) -> Array:
        return arranged.reshape([self.shape[place] for place in self._order]).transpose(np.argsort(self._order))

    def without_channels(self) -> "Arrangement":
        kept = self._places(FRAMES + "QZYX")
        return Arrangement(tuple(self.shape[place] for place in kept), self.axes.replace("C", ""))

    def __str__(self) -> str:
        noun = {1: "signal", 2: "image"}.get(len(self.blurred), "volume")
        things = f"{self.count} separate {noun}s" if self.count > 1 else f"one {noun}"
        channels = "".join(f" with {self.shape[place]} channels" for place in self._places("C"))
        return f"{things} of {sides([self.shape[place] for place in self.blurred])}{channels}"
