"""Writing TIFF through tifffile: as ImageJ, OME or plain TIFF, whichever the source was."""

import math
import os
import re
import struct
import warnings
from typing import IO, Any

import numpy as np
import tifffile

from . import _imagej, _ome, _tags
from ._axes import unnamed
from ._calibration import dots_per_inch
from ._contents import Contents, TiffStyle

_INCH = 2  # as a value of the tag ResolutionUnit
# Converters copy such a description into other formats. Back in a TIFF file it would be taken for its layout.
_LAYOUT = re.compile(rb'ImageJ=|SCIFIO=|shape=|\{.*"shape":|.*OME>\s*$', re.DOTALL)
_LARGEST_CLASSIC = 2**32 - 2**26  # bytes of pixels. Beyond this, tifffile writes BigTIFF.


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> list[str]:
    """Returns what found no room."""
    style = contents.tiff or TiffStyle()
    letters = _letters(contents, style)
    pixels = np.moveaxis(contents.array, -1, style.channel_place)
    count = pixels.shape[-1] if letters.endswith("S") else 1
    colour = count - contents.alpha == 3
    extras = ["unspecified"] * (count - (3 if colour else 1) - contents.alpha) + ["unassalpha"] * contents.alpha
    options: dict[str, Any] = {
        "photometric": "rgb" if colour else "miniswhite" if style.inverted else "minisblack",
        "planarconfig": "contig" if count > 1 else None,
        "extrasamples": extras if extras and count > 1 else None,
        "iccprofile": contents.profile,
    }
    if style.resolution is not None:
        options |= {"resolution": style.resolution[:2], "resolutionunit": style.resolution[2]}
    elif dpi := dots_per_inch(contents.spacing):
        options |= {"resolution": dpi, "resolutionunit": _INCH}

    lost: list[str] = []
    tags = _tags.for_upright(contents.tags, *(pixels.shape[letters.find(letter)] for letter in "YX"))
    if _tags.SOFTWARE in tags:
        options["software"] = tags.pop(_tags.SOFTWARE).text
    description = tags.pop(_tags.DESCRIPTION).text if _tags.DESCRIPTION in tags else b""

    flavour = "ome" if suffix == ".ome.tif" else style.flavour
    named = letters if "Z" in letters else letters.replace("I", "Q").replace("Q", "Z", 1)  # A lone stack is a volume.
    if style.xml is not None:
        pages = math.prod(pixels.shape[: letters.index("Y")])
        options |= {"description": _ome.rewritten(style.xml, pixels.dtype, pages), "metadata": None}
    elif flavour == "imagej" and _imagej.holds(contents, named):
        shape, metadata = _imagej.arguments(contents, pixels.shape, named)
        pixels, options = pixels.reshape(shape), options | {"imagej": True, "metadata": metadata}
        if style.colour_table is not None and not contents.channels and pixels.dtype != np.int16:
            options |= {"colormap": style.colour_table, "photometric": "palette" if pixels.itemsize == 1 else None}
    elif flavour != "plain" and _ome.holds(named, pixels.shape):  # OME has the types that ImageJ lacks.
        options |= {"ome": True, "metadata": _ome.metadata(contents, named, description)}
        description = b""
        lost += [style.label] * bool(style.metadata)
    else:
        if flavour != "plain":
            warnings.warn(f"neither ImageJ nor OME has the axes {letters}, so the file is a plain TIFF", stacklevel=5)
        own = style.metadata if style.flavour == "plain" else {}
        options["metadata"] = own | ({"axes": letters} if set(letters) - set("QIYXS") else {})
        lost += [style.label] * (own != style.metadata)
        if description and not _LAYOUT.match(description):  # Many readers see only one description.
            alone = letters in ("YX", "YXS") and not own
            options |= {"description": description} | ({"metadata": None} if alone else {})
            description = b""
    lost += [_tags.name(_tags.DESCRIPTION)] * bool(description)
    lost += ["the colour table"] * (style.colour_table is not None and "colormap" not in options)

    if contents.xmp:
        tags[_tags.XMP] = _tags.Tag(1, np.frombuffer(contents.xmp, np.uint8))
    if pixels.nbytes >= _LARGEST_CLASSIC:
        tags = _tags.without(tags, (_tags.EXIF, _tags.GPS), lost)
    extratags = [_extra(code, tag) for code, tag in tags.items() if code not in _tags.STORAGE]
    tifffile.imwrite(stream, pixels, extratags=extratags, **options)
    _append(stream, {code: tag for code, tag in tags.items() if isinstance(tag, dict)})
    return lost


def _extra(code: int, tag: Any) -> tuple[Any, ...]:
    """One of tifffile's `extratags`. It writes no EXIF directory, so that gets a stand-in with the code just below."""
    if isinstance(tag, dict):
        return code - 1, "I", 1, 0, True
    kind = _tags.ASCII if tag.type == _tags.UTF8 else tag.type
    return code, kind, tag.count, tag.values.tobytes() if tag.values.itemsize == 1 else tag.values.tolist(), True


def _append(stream: IO[bytes], directories: _tags.Tags) -> None:
    """Write the directories at the end, and point their stand-ins at them."""
    if not directories:
        return
    stream.seek(0)
    with tifffile.TiffFile(stream, name="new.tif") as file:  # type: ignore[arg-type]
        order, places = file.byteorder, {code: file.pages.first.tags[code - 1].offset for code in directories}
    for code, tags in directories.items():
        stream.write(bytes(stream.seek(0, os.SEEK_END) % 2))
        start = stream.tell()
        stream.write(_tags.packed(tags, order, start))
        stream.seek(places[code])
        stream.write(struct.pack(f"{order}2H2I", code, 4, 1, start))


def _letters(contents: Contents, style: TiffStyle) -> str:
    """tifffile's letters for the axes, in the order in which they are stored."""
    axes = contents.axes or unnamed(contents.array.ndim, bool(contents.channels))
    letters = style.letters or axes.replace("N", "R").replace("C", "S" if style.channel_place == -1 else "C")
    place = style.channel_place
    return letters if place == -1 else letters[:place] + letters[-1] + letters[place:-1]
