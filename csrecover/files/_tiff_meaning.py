"""What a TIFF file says about its pixels: axes, pixel sizes and channel names, as ImageJ, OME or plain TIFF."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from tifffile import PHOTOMETRIC

from . import _imagej, _ome, _tags
from ._axes import unnamed
from ._calibration import positive, spacing_of, turned
from ._contents import OME_DESCRIPTION, Contents, TiffStyle
from ._tiff_checks import directories

UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}  # by the value of the tag ResolutionUnit
_LETTERS = {letter: letter for letter in "TZYXQ"} | {"I": "Q"}  # Any other of tifffile's counts separate images.
_COMMON_KINDS = ("generic", "uniform", "shaped", "imagej", "ome")  # of tifffile's series; the others are makers' own
_PRIVATE = 32768  # The first code that a maker may take
_COPYRIGHT = 33432
_OF_OLD_PIXELS = (37724, 51123)  # Photoshop's layers, and Micro-Manager's record of one plane


def only_shown_inverted(file: Any, page: Any) -> bool:
    """Whether "zero is white" is just a way to look at measured values, as with ImageJ's Invert LUT."""
    measured = (file.is_imagej or file.is_ome) and page.bitspersample != 1
    return page.photometric == PHOTOMETRIC.MINISWHITE and (measured or page.dtype.kind not in "ub")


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
    style = replace(style, inverted=only_shown_inverted(file, page))
    lost: list[str] = []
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
        if style.xml is None:
            lost.append(OME_DESCRIPTION)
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
    if file.is_ome and kind != "ome":
        lost.append(OME_DESCRIPTION)
    tags = _carried(file, parts, lost)
    if orientation not in (None, 1):
        tags = _tags.without(tags, _tags.GEOTIFF, lost)  # They place the rows and columns as those were stored.
    xmp = tags.pop(_tags.XMP).text if _tags.XMP in tags else b""
    return replace(
        contents,
        axes=axes,
        spacing=spacing,
        channel_names=names,
        tiff=style,
        tags=tags,
        xmp=_tags.upright_xmp(xmp) if orientation else xmp,
        missing=_no_data(tags),
        lost=tuple(lost),
    )


def _no_data(tags: _tags.Tags) -> float | None:
    try:
        return float(tags[_tags.NO_DATA].text)
    except (KeyError, ValueError):
        return None


def _carried(file: Any, parts: list[Any], lost: list[str]) -> _tags.Tags:
    """All tags of the first page but those that describe its storage."""
    page = parts[0].keyframe if parts[0].keyframe.parent is file else file.pages.first
    source = directories(file)
    tags = _tags.without(source.read(page.offset, lost, _tags.STORAGE), _OF_OLD_PIXELS, lost)
    pages = (each for part in parts for each in part if each.parent is file and each.offset not in (0, page.offset))
    if parts[0].kind in ("generic", "uniform") and (second := next(pages, None)) is not None:
        later = source.read(second.offset, [], _tags.STORAGE, nested=())
        if any(isinstance(tags.get(code), _tags.Tag) and tag.text != tags[code].text for code, tag in later.items()):
            lost.append("the tags of the pages after the first")
    if page.is_ome or page.description in (page.shaped_description, page.imagej_description):
        tags.pop(_tags.DESCRIPTION, None)
    if page.software == "tifffile.py":  # The writer's own default says nothing.
        tags.pop(_tags.SOFTWARE, None)
    if parts[0].kind not in _COMMON_KINDS:  # A reader would take the new file for the maker's, and misread it.
        private = {code for code in tags if code >= _PRIVATE} - {_COPYRIGHT, _tags.EXIF, _tags.GPS}
        tags = _tags.without(tags, {_tags.DESCRIPTION, _tags.SOFTWARE, *private}, lost)
    return tags
