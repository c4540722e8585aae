"""The segments of a JPEG file: its metadata, and whether its scans fill the picture that its header claims."""

import re
import struct
from collections.abc import Iterator
from io import BytesIO
from typing import NamedTuple

import numpy as np
from PIL import JpegImagePlugin

from .._checks import Array
from ._contents import Block
from ._guards import Unreadable, sides
from ._tags import EXIF_MARK

LONGEST_SEGMENT = 65533
XMP_MARK = b"http://ns.adobe.com/xap/1.0/\0"
_HUFFMAN_FRAMES, _RESTART, _END, _SCAN, _COMMENT = (0xC0, 0xC1, 0xC2), 0xD0, 0xD9, 0xDA, 0xFE
_APPLICATIONS = range(0xE0, 0xF0)
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")  # but for those that stand within a scan
_RESTARTS = re.compile(rb"\xff[\xd0-\xd7]")
_WRITTEN_ANEW = (b"JFIF\0", b"JFXX\0", EXIF_MARK, XMP_MARK, b"ICC_PROFILE\0", b"Adobe")
_FALSE_OF_NEW_PIXELS = {b"MPF\0": "the JPEG's further pictures", b"JP": "the content credentials"}
_FILLER = bytes(range(1, 255, 3))  # Any bits will do that hold no marker and are not all alike.
_SPARE_ROWS = 3  # of blocks. Some cameras end a sound picture a few bits early, within its last row of 16 pixels.


class Segment(NamedTuple):
    marker: int
    data: bytes
    start: int  # of the coded pixels that follow it, if it heads a scan
    end: int


def segments(data: bytes) -> Iterator[Segment]:
    found = _MARKER.search(data)
    while found and (marker := found[0][1]) != _END:
        start = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
        following = _MARKER.search(data, start)
        yield Segment(marker, data[found.end() + 2 : start], start, following.start() if following else len(data))
        found = following


def blocks(parts: list[Segment], lost: list[str]) -> Iterator[Block]:
    """Comments, IPTC and whatever else an application has left."""
    for marker, data, _, _ in parts:
        if marker == _COMMENT:
            yield Block("JPEG", bytes([marker]), data, "the JPEG comment")
        elif marker in _APPLICATIONS and not data.startswith(_WRITTEN_ANEW):
            if false := [label for mark, label in _FALSE_OF_NEW_PIXELS.items() if data.startswith(mark)]:
                lost.extend(false)
            else:
                label = "the IPTC data" if data.startswith(b"Photoshop") else f"the JPEG segment APP{marker - 0xE0}"
                yield Block("JPEG", bytes([marker]), data, label)


def segment(marker: bytes, data: bytes) -> bytes:
    return b"\xff" + marker + struct.pack(">H", len(data) + 2) + data


def check_filled(data: bytes, parts: list[Segment]) -> None:
    """libjpeg paints grey whatever the scans do not reach, and Pillow passes on no warning of it."""
    frame = next((part.data for part in parts if part.marker in _HUFFMAN_FRAMES), None)
    if frame is None:  # An arithmetic code may end early by design.
        return
    shape, scans = struct.unpack_from(">2H", frame, 1), [part for part in parts if part.marker == _SCAN]
    bits = 8 * sum(scan.end - scan.start for scan in scans if scan.data[-3] == 0)  # The scans of the blocks' means
    if bits < shape[0] * shape[1] // 64 or _reads_on(data, scans):  # A block of 8×8 takes at least one bit.
        raise Unreadable(f"the file is cut off or damaged: its {len(data):,} bytes do not fill {sides(shape)} pixels")


def _reads_on(data: bytes, scans: list[Segment]) -> bool:
    """Whether more bytes at the end of each scan change the picture. A decoder that has all its blocks skips them."""
    pieces, done = [], 0
    for scan in scans:
        restart = bytes([0xFF, _RESTART + len(_RESTARTS.findall(data, scan.start, scan.end)) % 8])
        pieces += [data[done : scan.end].rstrip(b"\xff"), _FILLER, restart, _FILLER]
        done = scan.end
    changed = _block_means(data) != _block_means(b"".join([*pieces, data[done:]]))
    return bool(changed[:-_SPARE_ROWS].any())


def _block_means(data: bytes) -> Array:
    image = JpegImagePlugin.JpegImageFile(BytesIO(data + bytes([0xFF, _END])))
    image.draft(image.mode, (1, 1))
    return np.asarray(image)
