"""The raw frame of a one-shot-colour camera, in which each pixel has seen one colour.

Each of the four sites of the 2×2 cell is a channel of the full size, measured at its own pixels and masked elsewhere.
So the kernel stays as it is, and the order of the colours, their offsets and the order of the rows do not matter.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import Array
from ..files._axes import Arrangement
from ..files._contents import Contents

_LONGEST_NAME = 8  # Patterns of 2×2 have four letters, or a word such as VALID. Larger ones have 16 or 36.
_BILINEAR = (0.5, 1.0, 0.5)


def is_mosaic(contents: Contents, arrangement: Arrangement, given_axes: str | None) -> bool:
    """Programs leave the pattern in the header of a frame that they have turned into colour or grey."""
    if not contents.mosaic or "C" in arrangement.axes or (given_axes or "").upper() == "YX":
        return False
    larger = len(contents.mosaic) > _LONGEST_NAME or "TRANS" in contents.mosaic
    if larger or not arrangement.axes.endswith("YX") or min(arrangement.shape[-2:]) < 2:
        raise refusal(f"the colour mosaic {contents.mosaic} with the axes {arrangement.axes} cannot be restored")
    return True


def refusal(cause: str) -> ValueError:
    return ValueError(f"{cause}; debayer the frame first or, if it is really grey, add --axes YX")


def spread(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `deblur`, with a channel for each site."""
    frame = arguments["image"]
    valid = np.broadcast_to(_sites(frame.shape), (*frame.shape, 4))
    if (mask := arguments.get("mask")) is not None:
        if mask.shape != frame.shape[-mask.ndim :]:
            raise ValueError(f"mask has shape {mask.shape}, but the frame has {frame.shape}")
        valid = valid & (mask != 0)[..., None]
    return arguments | {"image": channels(frame), "mask": valid, "alpha": False}


def channels(frame: Array) -> Array:
    """Each site's values, and straight lines between them."""
    planes = np.where(_sites(frame.shape), frame[..., None], 0).astype(np.result_type(frame, np.float32))
    for axis in (-3, -2):
        planes = ndimage.convolve1d(planes, _BILINEAR, axis, mode="mirror")
    return planes


def gathered(planes: Array) -> Array:
    """The mosaic again: each pixel from the channel of its site."""
    return np.where(_sites(planes.shape[:-1]), planes, 0).sum(axis=-1)


def _sites(shape: tuple[int, ...]) -> Array:
    rows, columns = np.ogrid[: shape[-2], : shape[-1]]
    return (2 * (rows % 2) + columns % 2)[..., None] == np.arange(4)
