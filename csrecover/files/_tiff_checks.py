"""What a TIFF file must hold before its pixels are decoded. tifffile fills in zeros for whatever is missing."""

import math
import struct
from typing import Any

from tifffile import COMPRESSION, PHOTOMETRIC

from . import _ome, _tags
from ._guards import Unreadable, cut_off, sides

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_KNOWN = (*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)  # tifffile decodes their YCbCr to RGB.
_LONGEST_NOTE = 2**24  # bytes. A tag that claims more is flawed, and no sign that the file was cut.
_LARGEST_SPARE_TILE = 2**28  # bytes. A tile may overhang its image, but it is decoded whole.
# The most bytes that one stored byte can stand for, by the design of each code.
_EXPANSION = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
    COMPRESSION.ZSTD: 32768,
}


def directories(file: Any) -> _tags.Source:
    return _tags.Source(file.filehandle, file.filehandle.size, file.byteorder, file.is_bigtiff)


def check_directories(file: Any) -> None:
    """The chain of pages must come to its end. tifffile stops where it breaks, and gives the pages before that."""
    if not file.pages or file.is_ndpi or (file.is_scanimage and not file.is_bigtiff):
        return  # These two run past the 4 GB that their links can count, and tifffile knows their ways.
    source, first = directories(file), file.pages.first.offset
    place, last, seen = first, first, set()
    try:
        while place and place not in seen:
            seen.add(place)
            last, place = place, source.following(place)
    except struct.error:
        raise Unreadable(f"the file is cut off or damaged at page {len(seen):,}") from None
    if place:
        raise Unreadable(f"the file is damaged: page {len(seen):,} leads back to an earlier one")
    for code, _, start, length in (*source.entries(first), *source.entries(last)):
        needed = code in _tags.STORAGE or code == _tags.DESCRIPTION
        if start + length > source.size and (needed or start <= source.size) and length < _LONGEST_NOTE:
            raise cut_off(start + length, source.size)


def check_claims(file: Any) -> None:
    """Before anything else lists the file's series."""
    if len(file.pages) and file.is_ome:
        _ome.check_claims(file)
        _ome.check_found(file)


def check_pages(file: Any, parts: list[Any]) -> None:
    first = parts[0].keyframe
    if first.photometric not in _KNOWN and not (first.photometric == PHOTOMETRIC.YCBCR and first.compression in _JPEG):
        space = getattr(first.photometric, "name", first.photometric)
        raise Unreadable(f"the colour space is {space}; export the image as RGB or grey")
    for part in parts:
        key = part.keyframe
        tile_bytes = math.prod(key.chunks) * part.dtype.itemsize
        if key.is_tiled and tile_bytes > max(_LARGEST_SPARE_TILE, 4 * key.nbytes):
            raise Unreadable(f"tiles of {sides(key.chunks)} are far too large for an image of {sides(key.shape)}")
        for page in part:
            if page is None:
                raise Unreadable("some planes of the stack are missing, or lie in other files")
            _check_pieces(page, key)
    _check_planes(file)


def _check_planes(file: Any) -> None:
    """Where a description promises more planes than there are, tifffile falls back on the pages that it finds."""
    promised = [part.size for part in file.series]
    if file.series[0].kind == "shaped":
        promised = [math.prod(description["shape"]) for description in file.shaped_metadata]
    elif file.is_imagej and file.series[0].kind == "generic":
        planes = math.prod(file.imagej_metadata.get(key, 1) for key in ("channels", "slices", "frames"))
        promised[0] = max(planes, file.imagej_metadata.get("images", 1)) * file.pages.first.size
    for part, values in zip(file.series, promised, strict=False):
        key, held = part.keyframe, len(part) * part.keyframe.size
        if part.kind in ("shaped", "imagej") and part.dataoffset is not None:  # One run of bytes, maybe under one page
            following = [page.offset for page in file.pages[key.index + 1 : key.index + 2] if part.is_truncated]
            end = min(place for place in (*following, file.filehandle.size) if place >= part.dataoffset)
            held = min(part.size, (end - part.dataoffset) // part.dtype.itemsize)
        if part.kind in ("shaped", "imagej", "generic") and held < values and values % key.size == 0:
            raise Unreadable(f"the file is cut off: it has {held // key.size:,} of its {values // key.size:,} planes")


def _check_pieces(page: Any, key: Any) -> None:
    size, pieces = page.parent.filehandle.size, list(zip(page.dataoffsets, page.databytecounts, strict=False))
    end = max((start + count for start, count in pieces), default=0)
    if end > size:
        raise cut_off(end, size)
    needed, present = math.prod(key.chunked), sum(start > 0 and count > 0 for start, count in pieces)
    if present < needed and not (key.is_contiguous and present == len(pieces) == 1):  # One run of bytes is whole.
        noun = "tiles" if key.is_tiled else "strips"
        raise Unreadable(f"{needed - present:,} of the {needed:,} {noun} of an image of {sides(key.shape)} are missing")
    bits = key.bitspersample if isinstance(key.bitspersample, int) else min(key.bitspersample)
    if key.size * bits // 8 > size * _EXPANSION.get(key.compression, math.inf):
        raise Unreadable(f"the file is cut off or damaged: {size:,} bytes cannot hold an image of {sides(key.shape)}")
