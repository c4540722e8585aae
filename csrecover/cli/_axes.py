"""How the axes of an image are taken: by --axes, else by the file, with --frames and the kernel."""

import warnings
from dataclasses import replace

from ..files._axes import FRAMES, Arrangement, axes_of, checked_axes, unnamed
from ..files._contents import Contents, TiffStyle
from ..files._guards import sides
from ._kernel import Kernel


def settle(name: str, contents: Contents, blur: Kernel, frames: bool, given: str | None) -> tuple[Contents, str, str]:
    """The contents as they are to be written, the letters by which they are restored, and the reason for those."""
    if given is not None:
        if frames:
            raise ValueError("--axes says which axes are frames, so --frames cannot be given with it")
        axes = checked_axes(given, contents)
        return _relabelled(contents, axes), axes, "by --axes"
    if contents.axes is None and contents.channels is None:
        contents = _guessed(contents, blur, frames)
    axes = own = axes_of(contents)
    reason = "by the file" if _named(contents) else "assumed"
    if blur.per_channel and "C" not in axes:
        axes, reason = unnamed(len(axes), True), "by --per-channel"
        contents = replace(contents, channels=True, axes=None, tiff=None)
    if frames and not set(axes) & set(FRAMES):
        axes, reason = _first_as_frames(axes, contents, blur), "by --frames"
    axes = _without_lone_plane(axes, contents.array.shape, blur)
    count = len(Arrangement(contents.array.shape, axes).blurred)
    wanted = kernel_axes(blur, count)
    if frames and (count, wanted) == (3, 2):
        return contents, axes.replace("Z", "T").replace("Q", "T"), "by --frames"
    stack = own[: own.find("Y")]
    if not frames and (count, wanted, len(stack)) == (2, 3, 1):
        axes, reason = "Z" + axes[1:], "by the kernel"
        message = f"{name}: its axes are {own}, but a 3-D kernel makes it a volume; if that is meant, add --axes {axes}"
        warnings.warn(message, stacklevel=1)
    return contents, axes, reason


def kernel_axes(blur: Kernel, count: int) -> int:
    """How many axes the blur runs along, given data with `count` of them."""
    return blur.of(max(count, 1)).ndim - blur.per_channel


def check_fit(arrangement: Arrangement, blur: Kernel) -> None:
    count, shape = len(arrangement.blurred), arrangement.shape
    if count < 1:
        raise ValueError(f"an array of shape {shape} is too small for this")
    wanted = kernel_axes(blur, count)
    if wanted != count:
        stack = "; for a stack of separate images add --frames, or name the axes with --axes"
        raise ValueError(
            f"a {wanted}-D kernel does not fit {count}-D data ({sides(shape)}, taken as {arrangement.axes})"
            + stack * (count > wanted > 1)
        )


def _without_lone_plane(axes: str, shape: tuple[int, ...], blur: Kernel) -> str:
    """A stack of one plane is a picture, unless the kernel has a depth of its own."""
    flat = "".join("N" if letter in "QZ" and size == 1 else letter for letter, size in zip(axes, shape, strict=True))
    count = len(Arrangement(shape, flat).blurred)
    return flat if kernel_axes(blur, count) == count else axes


def _named(contents: Contents) -> bool:
    return bool(contents.axes) and "Q" not in str(contents.axes) and not contents.guessed


def _first_as_frames(axes: str, contents: Contents, blur: Kernel) -> str:
    """Where the only planes of a file are its channels, those are meant, and not its rows."""
    planar = axes == "CYX" or (axes == "YXC" and contents.tiff is not None and contents.tiff.channel_place != -1)
    if planar:
        return axes if blur.per_channel else axes.replace("C", "T")
    return axes.replace(axes.replace("C", "")[0], "T", 1)


def _guessed(contents: Contents, blur: Kernel, frames: bool) -> Contents:
    """A bare array. A short last axis holds channels, unless the kernel spans it."""
    if blur.per_channel:
        return replace(contents, channels=True)
    shape = contents.array.shape[frames:]
    if not shape:
        return replace(contents, channels=False)
    short = len(shape) > 2 and shape[-1] <= min(4, *shape)
    channels = blur.of(len(shape) - short).ndim == len(shape) - 1 and shape[-1] == min(shape)
    return replace(contents, channels=channels, alpha=channels and len(shape) == 3 and shape[-1] in (2, 4))


def _relabelled(contents: Contents, axes: str) -> Contents:
    """A file that names its axes is written as it came. One that does not learns them from the user."""
    same_channels = not contents.channels or axes.endswith("C")
    if _named(contents) or not same_channels or len(set(axes)) < len(axes):
        return contents
    style = contents.tiff
    if style is not None and style.xml is not None:
        return contents
    if style is not None:
        place = axes.index("C") if "C" in axes[:-1] else style.channel_place
        style = TiffStyle(style.flavour, "", place, style.resolution, style.metadata)
    return replace(contents, axes=axes, channels=axes.endswith("C"), tiff=style)
