"""What a file says about its pixels, for callers in Python."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ._axes import Arrangement, axes_of, checked_axes
from ._read import PathLike, load_dense


@dataclass(frozen=True)
class ImageInfo:
    """The result of `read_info`.

    Attributes
    ----------
    shape : tuple of int
        That of the array from `read_image`.
    axes : str
        A letter for each of its axes: T time, Z depth, Y rows, X columns, C channels, N separate images of another
        kind (positions, wavelengths), and Q the planes of a stack of which the file says no more.
    alpha : bool
        Whether the last channel is opacity.
    spacing, units : dict
        The step along each axis for which the file gives one, and its unit, by the axis's letter.
    channel_names : tuple of str
        Empty if the file names none.
    """

    shape: tuple[int, ...]
    axes: str
    alpha: bool
    spacing: dict[str, float]
    units: dict[str, str]
    channel_names: tuple[str, ...]

    @property
    def options(self) -> dict[str, Any]:
        """`frames` and `alpha`, as `deblur` and `blur` need them for an arranged image."""
        return {"frames": self._arrangement.count > 1, "alpha": self.alpha}

    def arrange(self, image: ArrayLike) -> Array:
        """`image` in the order that `deblur` takes: all separate images on one first axis, and channels last."""
        return self._arrangement.arrange(_of_shape(image, self.shape))

    def put_back(self, image: ArrayLike) -> Array:
        """An arranged image in the file's shape again, for `write_image`."""
        return self._arrangement.put_back(_of_shape(image, self.arrange(np.broadcast_to(False, self.shape)).shape))

    @property
    def _arrangement(self) -> Arrangement:
        return Arrangement(self.shape, self.axes)


def read_info(path: PathLike, *, axes: str | None = None) -> ImageInfo:
    """Read what an image's file says about its axes, pixel sizes and channels.

    Parameters
    ----------
    path : str or path
        As for `read_image`.
    axes : str, optional
        Letters such as "TYX", which take the place of the file's own.

    Returns
    -------
    ImageInfo
        Its `arrange`, `options` and `put_back` let `deblur` take the axes as the command line does.
    """
    contents = load_dense(path)
    shape = contents.array.shape
    letters = axes_of(contents) if axes is None else checked_axes(axes, contents)
    bare_alpha = contents.channels is None and axes is None and letters == "YXC" and shape[-1] in (2, 4)
    steps = {letter: step for letter, step in contents.spacing.items() if letter in letters}
    return ImageInfo(
        shape,
        letters,
        alpha=bare_alpha or (contents.alpha and letters.endswith("C")),
        spacing={letter: size for letter, (size, _) in steps.items()},
        units={letter: unit for letter, (_, unit) in steps.items()},
        channel_names=contents.channel_names,
    )


def _of_shape(image: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = np.asarray(image)
    if array.shape != shape:
        raise ValueError(f"image has shape {array.shape}, but should have {shape}")
    return array
