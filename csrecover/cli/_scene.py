"""An image file made ready for `blur` or `deblur`: which axes are what, and its kernel and mask."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import __version__
from .._checks import Array
from ..files._axes import Arrangement
from ..files._colour import is_linear
from ..files._contents import Contents
from ..files._export import Export, check_capacity
from ..files._guards import sides
from ..files._like import layout
from ..files._read import load_dense
from ..files._write import destination, save_image
from ._axes import check_fit, settle
from ._kernel import Kernel
from ._mosaic import is_mosaic, refusal
from ._report import Record


@dataclass(frozen=True, eq=False)
class Scene:
    contents: Contents  # as the file has them
    arrangement: Arrangement
    reason: str  # for the arrangement
    image: Array  # arranged
    kernel: Array
    alpha: bool  # Whether the last channel passes through unchanged
    per_channel: bool = False
    mosaic: bool = False  # Whether each pixel has seen one colour of a 2×2 pattern

    @classmethod
    def load(
        cls,
        name: str,
        blur: Kernel,
        hints: dict[str, Any],
        frames: bool = False,
        alpha: bool | None = None,
        axes: str | None = None,
    ) -> "Scene":
        contents = load_dense(name, **hints)
        contents = contents.intensities or contents
        try:
            if contents.mosaic and blur.per_channel and contents.array.ndim == 2:
                raise refusal("--per-channel needs a picture with channels, and this is a colour mosaic")
            contents, letters, reason = settle(name, replace(contents, array=contents.flattened()), blur, frames, axes)
            arrangement = Arrangement(contents.array.shape, letters)
            check_fit(arrangement, blur)
            mosaic = is_mosaic(contents, arrangement, axes)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        image, kernel = arrangement.arrange(contents.array), blur.of(len(arrangement.blurred))
        if alpha is None:
            spare = not blur.per_channel or kernel.shape[-1] == image.shape[-1] - 1
            alpha = contents.alpha and letters.endswith("C") and spare
        return cls(contents, arrangement, reason, image, kernel, alpha, blur.per_channel, mosaic)

    @property
    def frames(self) -> bool:
        return self.arrangement.count > 1

    @property
    def axes(self) -> dict[str, Any]:
        """The arguments that tell `blur` and `deblur` about the axes."""
        return {"frames": self.frames, "alpha": self.alpha, "per_channel": self.per_channel}

    def as_photo(self, name: str, asked: bool) -> bool:
        """Whether the values are to be decoded as sRGB. What the file says of them goes before --photo."""
        if asked and is_linear(self.contents):
            message = f"{name}: its colour profile says that it is linear light already, so --photo is not applied"
            warnings.warn(message, stacklevel=1)
            return False
        return asked

    @property
    def looks_like_photo(self) -> bool:
        """A camera's integers are sRGB or close to it, unless the file says otherwise. Its floats are linear."""
        return self.contents.camera and self.image.dtype.kind != "f" and not is_linear(self.contents)

    def holes(self) -> Array | None:
        """Where the file says that `image` has no data, if it does so anywhere."""
        mark = self.contents.missing
        if mark is None:
            return None
        holes = np.isnan(self.image) if np.isnan(mark) else self.image == mark
        return holes if holes.any() else None

    def with_holes(self, image: Array, holes: Array | None) -> Array:
        """`image` with the file's mark at the `holes`, and with no other pixel that would be stored as that mark."""
        mark, dtype = self.contents.missing, self.image.dtype
        if mark is not None and not np.isnan(mark) and dtype.kind in "iu":
            limits = np.iinfo(dtype)
            taken = np.rint(image.clip(limits.min, limits.max)) == mark
            image = np.where(taken, mark + (1 if mark < limits.max else -1), image)
        return image if holes is None else np.where(holes, self.image, image)

    def record(self) -> Record:
        """The image, and how its axes were taken."""
        contents, profile = self.contents, "colour profile" if self.contents.profile else ""
        facts = f"{sides(contents.array.shape)} {self.image.dtype}", "alpha" * self.alpha, profile, contents.note
        mosaic = f"colour mosaic {contents.mosaic}" * self.mosaic
        names = f" ({', '.join(contents.channel_names)})" if len(contents.channel_names) > 1 else ""
        return {
            "image": ", ".join(filter(None, (*facts, mosaic, f"kernel {sides(self.kernel.shape)}"))),
            "axes": self.arrangement.axes,
            "taken_as": f"{self.arrangement.axes}, {self.reason}: {self.arrangement}{names}",
        }

    def arranged(self, array: Array, axes: str | None = None) -> Array:
        """A mask or a reference in the order of `image`, if it has the file's shape with or without channels.

        Where its own file has the same `axes` in another order, they decide.
        """
        own = self.contents.axes or self.arrangement.axes
        if axes and sorted(axes) == sorted(own) and len(set(axes)) == len(axes) == array.ndim:
            array = array.transpose([axes.index(letter) for letter in own])
        for arrangement in (self.arrangement, self.arrangement.without_channels()):
            if array.shape == arrangement.shape:
                return arrangement.arrange(array)
        return array

    def check_output(self, name: str, depth: str | None) -> None:
        kind = destination(name)[1]
        try:
            check_capacity(kind, layout(self.contents.array, self.contents, kind), depth)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def save(self, name: str, image: Array, depth: str | None, overwrite: bool, history: str) -> Export:
        source = replace(self.contents, history=f"csrecover {__version__} {history}")
        return save_image(name, self.arrangement.put_back(image), source, depth, None, overwrite)

    def colours(self, image: Array) -> Array:
        return image[..., :-1] if self.alpha and image.shape == self.image.shape else image


def load_mask(name: str, hints: dict[str, Any]) -> Array:
    """Paint programs save a black and white mask in colour."""
    contents = load_dense(name, **hints)
    contents = contents.intensities or contents
    mask = contents.flattened()
    colours = mask[..., :-1] if contents.alpha else mask
    return colours[..., 0] if contents.channels and (colours == colours[..., :1]).all() else mask
