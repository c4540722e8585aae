"""Which of a source file's statements hold for new pixels that are to be written like it."""

import warnings
from dataclasses import replace

import numpy as np

from .._checks import Array
from . import _tags
from ._axes import unnamed
from ._calibration import dots_per_inch
from ._colour import fitting_profile
from ._contents import OME_DESCRIPTION, Contents
from ._formats import FITS, TIFF, Format
from ._imagej import DISPLAY_RANGES, PER_PLANE

_WITH_TAGS = ("TIFF", "JPEG", "PNG", "WebP")  # They also hold XMP and a colour profile.
_WITH_DOTS = ("JPEG", "PNG", "BMP")
_NO_DOTS = 72  # per inch, which is what cameras and Pillow say when they know none


def layout(pixels: Array, source: Contents | None, kind: Format) -> Contents:
    """`pixels` with what `source` says of them, or with what their shape suggests. Pictures have channels last."""
    if kind.picture and pixels.ndim == 3 and pixels.shape[-1] == 1:
        pixels = pixels[..., 0]
    if source is not None and source.array.shape == pixels.shape and (source.axes or source.channels is not None):
        contents = replace(source, array=pixels)
    else:
        contents = _reshaped(pixels, source or Contents(pixels), kind)
    axes = contents.axes or ""
    if kind.picture and "C" in axes[:-1]:
        moved = np.moveaxis(pixels, axes.index("C"), -1)
        return replace(contents, array=moved, axes=axes.replace("C", "") + "C", channels=True)
    return contents


def rescaled(contents: Contents) -> Contents:
    """Without what was stated in the source's units."""
    lost = list(contents.lost)
    tags = _tags.without(contents.tags, _tags.OF_OLD_LEVELS, lost)
    if contents.tiff is None:
        return contents
    metadata = {key: value for key, value in contents.tiff.metadata.items() if key not in DISPLAY_RANGES}
    lost += ["ImageJ's display range and calibration of values"] * (len(metadata) < len(contents.tiff.metadata))
    return replace(contents, tiff=replace(contents.tiff, metadata=metadata), tags=tags, lost=tuple(lost))


def held_by(kind: Format, contents: Contents) -> Contents:
    """Without what the format has no place for, whose names are added to `lost`."""
    style, header, tagged = contents.tiff, contents.fits_header, kind.name in _WITH_TAGS
    dots = dots_per_inch(contents.spacing)
    with_dots = kind.name in _WITH_DOTS or (tagged and _tags.X_RESOLUTION in contents.tags)
    sized = kind is TIFF or (dots and (with_dots or np.allclose(dots, _NO_DOTS, rtol=0.01)))
    unheld = {block.label: block.format != kind.name for block in contents.blocks} | {
        "the colour profile": contents.profile and not tagged,
        "the tags and EXIF data": contents.tags and not tagged,
        "the XMP data": contents.xmp and not tagged,
        "the pixel sizes": contents.spacing and not sized,
        "the channel names": contents.channel_names and kind is not TIFF,
        "the FITS header": header and kind is not FITS,
    }
    if style is not None and kind is not TIFF:
        unheld |= {OME_DESCRIPTION: style.xml, style.label: style.metadata}
        unheld["the colour table"] = style.inverted or style.colour_table is not None
    contents = replace(
        contents,
        blocks=tuple(block for block in contents.blocks if block.format == kind.name),
        lost=(*contents.lost, *(label for label, dropped in unheld.items() if dropped)),
    )
    return contents if tagged else replace(contents, profile=None, tags={}, xmp=b"")


def _reshaped(pixels: Array, source: Contents, kind: Format) -> Contents:
    """A part of the source, or something else that was made from it."""
    old, new, own = source.array.shape, pixels.shape, source.axes or ""
    kept = len(old) == len(new) and bool(own) and ("C" not in own or old[own.index("C")] == new[own.index("C")])
    style = source.tiff
    scientific = style is not None and style.flavour != "plain"
    if kept:
        axes, alpha = own, source.alpha
    else:
        channels = len(new) > 2 and new[-1] in (2, 3, 4)
        if scientific and own.endswith("YXC"):
            channels |= len(new) > 2 and new[-3:-1] == old[-3:-1]
        axes, alpha = unnamed(len(new), channels), channels and new[-1] in (2, 4) and (source.alpha or not scientific)
        if len(own) == len(axes) and own.endswith("C") == channels and "C" not in own[:-1]:
            axes = own
    lost = list(source.lost)
    if style is not None:
        lost += [OME_DESCRIPTION] * (style.xml is not None)
        metadata = {key: value for key, value in style.metadata.items() if key not in PER_PLANE}
        metadata = metadata if kept or scientific else {}
        lost += [f"{key} in {style.label}" for key in style.metadata if key not in metadata]
        style = replace(style, xml=None, metadata=metadata)
        if axes != own:
            planar = scientific and style.channel_place != -1 and axes.endswith("YXC")
            style = replace(style, letters="", channel_place=len(axes) - 3 if planar else -1)
        resized = any(new[axes.index(k)] != old[own.index(k)] for k in "YX" if k in axes and k in own)
        placed = (scientific and source.spacing) or any(code in source.tags for code in _tags.GEOTIFF)
        if placed and resized and kind is TIFF:
            message = f"image has shape {new} and like has {old}; the pixel sizes are kept, which suits only a crop"
            warnings.warn(message, stacklevel=5)
    channels = axes.endswith("C")
    same_channels = kept or (channels and own.endswith("C") and new[-1] == old[-1])
    return replace(
        source,
        array=pixels,
        axes=axes,
        channels=channels,
        alpha=alpha,
        channel_names=source.channel_names if same_channels else (),
        profile=fitting_profile(source.profile, channels and new[-1] > 2),
        tiff=style,
        lost=tuple(lost),
    )
