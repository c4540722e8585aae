"""Which axes of an array are frames, pixels and channels, and whether a kernel fits them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array

BOUNDARIES = ("unknown", "periodic", "reflect")

MAX_CHANNELS = 64
_OVERSIZE = 4  # A kernel may make the grid this many times as large as one of the picture's own shape does.
_SMALL_GRID = 2**18  # Up to this many points a restoration takes seconds, however little of them the picture fills.


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    frames: bool
    channels: bool
    alpha: bool

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        kernel: Array,
        *,
        frames: bool,
        alpha: bool | None,
        kernels: Array | None = None,
        small_grid: int = _SMALL_GRID,
    ) -> "Layout":
        if any(size != size for size in shape):
            raise ValueError("image has chunks of unknown size; call its compute_chunk_sizes() first")
        spare = len(shape) - frames - kernel.ndim
        if kernels is not None:
            alpha = alpha if alpha is not None or spare != 1 else len(kernels) == shape[-1] - 1 in (1, 3)
            if spare != 1 or len(kernels) != shape[-1] - bool(alpha):
                raise ValueError(
                    f"per_channel=True needs a kernel for each channel of the image, with both on their last axis, "
                    f"but image has shape {shape}{' with alpha' * bool(alpha)} and psf holds {len(kernels)} of "
                    f"{kernel.ndim} axes"
                )
        if spare not in (0, 1):
            remedy = "; for a stack of frames pass frames=True" if spare == 2 and not frames else ""
            raise ValueError(
                f"image has shape {shape} and psf has shape {kernel.shape}: {'each frame' if frames else 'the image'} "
                f"must have as many axes as psf, or one more for its channels{remedy}"
            )
        if spare and shape[-1] > MAX_CHANNELS:
            raise ValueError(
                f"image has shape {shape} and psf has shape {kernel.shape}, which would make {shape[-1]} channels; "
                "put the channels last, give psf one axis for each of the image's, or pass frames=True for a stack"
            )
        if alpha and not (spare and shape[-1] > 1):
            raise ValueError(f"alpha=True needs an image with two or more channels, but its shape is {shape}")
        check_reach(kernel.shape, shape[frames : len(shape) - spare], small_grid)
        usual = bool(spare) and kernel.ndim == 2 and shape[-1] in (2, 4)
        return cls(shape, bool(frames), bool(spare), usual if alpha is None else bool(alpha))

    def standard(self, array: Any) -> Any:
        """A view with axes for frames, pixels and channels, alpha included."""
        array = array if self.frames else array[None]
        return array if self.channels else array[..., None]

    def colours(self, standard: Any) -> Any:
        """The channels that are restored."""
        return standard[..., :-1] if self.alpha and standard.shape[-1] > 1 else standard

    def original(self, standard: Any) -> Any:
        """The inverse of `standard`."""
        standard = standard if self.frames else standard[0]
        return standard if self.channels else standard[..., 0]

    def standard_mask(self, mask: Any) -> Any:
        """`mask` with the standard axes. It may leave out the frames, the channels or both."""
        pixels = self.shape[self.frames : len(self.shape) - self.channels]
        whole = (self.shape[0] if self.frames else 1, *pixels)
        if mask.shape == self.shape:
            return self.colours(self.standard(mask))
        if mask.shape == pixels or (self.frames and mask.shape == whole):
            return np.broadcast_to(mask, whole)[..., None]
        raise ValueError(f"mask has shape {mask.shape}, but must have the image's, {self.shape}, or {pixels}")


def check_reach(kernel: tuple[int, ...], picture: tuple[int, ...], small_grid: int = _SMALL_GRID) -> None:
    """Refuse a kernel so much larger than the picture that the work would nearly all lie beyond its border."""
    grid = math.prod(size + width for size, width in zip(picture, kernel, strict=True))
    if grid > max(small_grid, _OVERSIZE * math.prod(2 * size for size in picture)):
        raise ValueError(
            f"psf has shape {kernel}, far larger than the picture's {picture}: check that its size is in pixels of "
            "the image, or crop it"
        )


def result_dtype(dtype: np.dtype[Any]) -> Any:
    return np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64
