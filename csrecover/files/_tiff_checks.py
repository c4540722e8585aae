"""What a TIFF file must hold before its pixels are decoded. tifffile fills in zeros for whatever is missing."""

import math
from typing import Any

from tifffile import COMPRESSION, PHOTOMETRIC

from . import _ome
from ._guards import Unreadable, cut_off, sides

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_KNOWN = (*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)  # tifffile decodes their YCbCr to RGB.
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


def check_claims(file: Any) -> None:
    """Before the file's series are listed."""
    if len(file.pages) and file.is_ome:
        _ome.check_claims(file)


def check_pages(parts: list[Any]) -> None:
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
