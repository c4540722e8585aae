"""What a TIFF file says about its pixels: axes, pixel sizes and channel names, as ImageJ, OME or plain TIFF."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from . import _exif, _imagej, _ome
from ._axes import unnamed
from ._calibration import positive, spacing_of, turned
from ._contents import Contents, TiffStyle

UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}  # by the value of the tag ResolutionUnit
_LETTERS = {letter: letter for letter in "TZYXQ"} | {"I": "Q"}  # Any other of tifffile's counts separate images.


def described(contents: Contents, stored: str, file: Any, parts: list[Any]) -> Contents:
    """`contents` with the meaning of its axes. `stored` has tifffile's letters for them, in the file's order."""
    page, kind = parts[0].keyframe, parts[0].kind
    channel = next((letter for letter in "SC" if letter in stored), "")
    letters = stored.replace(channel, "") + channel
    axes = "".join(_LETTERS.get(letter, "N") for letter in stored.replace(channel, "")) + "C" * bool(channel)
    if len(parts) > 1 and (kind == "ome" or set(axes[1:]) & set("TZ")):
        axes = "N" + axes[1:]  # Series are positions or experiments, unless they are bare planes.
    if axes.count("Y") != 1 or axes.count("X") != 1:
        axes = unnamed(len(axes), bool(channel))
    planar = channel == "C" and stored[-1] != "C" and (page.samplesperpixel == 1 or kind == "imagej")
    if channel == "C" and page.samplesperpixel > 1 and not planar:
        letters = letters[:-1] + "S"

    orientation, unit = page.tags.valueof("Orientation"), int(page.tags.valueof("ResolutionUnit", 2))
    densities = page.tags.valueof("XResolution"), page.tags.valueof("YResolution")
    x, y = densities[::-1] if turned(orientation) else densities
    resolution = (x, y, unit if unit in UNITS else 1) if positive(x) and positive(y) else None
    style = TiffStyle("plain", letters, stored.index("C") if planar else -1, resolution)
    spacing = spacing_of(densities, UNITS[unit], orientation) if unit in UNITS else {}
    names: tuple[str, ...] = ()
    if kind == "ome":
        style = replace(style, flavour="ome")
        places = [place for place, series in enumerate(file.series) if any(series is part for part in parts)]
        if (root := _ome.chosen(file.ome_metadata, places, len(file.series))) is not None:
            swap = {"X": "Y", "Y": "X"} if turned(orientation) else {}
            spacing |= {swap.get(letter, letter): step for letter, step in _ome.spacing(root).items()}
            names = _ome.channel_names(root)
            if not swap and page.samplesperpixel == (contents.array.shape[-1] if channel == "S" else 1):
                style = replace(style, xml=ElementTree.tostring(root, encoding="unicode"))
    elif file.is_imagej:
        metadata = file.imagej_metadata
        style = replace(style, flavour="imagej", metadata=_imagej.kept(metadata))
        spacing |= _imagej.spacing(metadata, densities, orientation)
        names = _imagej.channel_names(metadata)
    elif kind == "shaped" and len(file.series) == 1:
        own = {
            key: value for key, value in file.shaped_metadata[0].items() if key not in ("shape", "axes", "truncated")
        }
        style = replace(style, metadata=own)
    if len(names) != (contents.array.shape[-1] if channel else 1):
        names = ()
    return replace(
        contents, axes=axes, spacing=spacing, channel_names=names, tiff=style, exif=_exif.of_tiff(file, page)
    )
