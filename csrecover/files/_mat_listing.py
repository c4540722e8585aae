"""The variables of a MAT file of version 5 to 7.

SciPy's own list fails at the first object, and shows a cut-off file as if the lost variables had never been there.
"""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import IO

from scipy import io

from ._guards import cut_off

Variable = tuple[str, tuple[int, ...], str]  # name, shape and class

_HEADER_BYTES = 128
_START_BYTES = 4096  # of a variable: enough for its class, shape and name, compressed or not
_MATRIX, _COMPRESSED, _OPAQUE = 14, 15, 17  # two types of element and a class, as the format numbers them


def variables(stream: IO[bytes], size: int) -> Iterator[Variable]:
    stream.seek(0)
    header = stream.read(_HEADER_BYTES)
    order = "<" if header.endswith(b"IM") else ">"
    position = _HEADER_BYTES
    while position < size:
        stream.seek(position)
        start = stream.read(_START_BYTES).ljust(8, b"\0")
        kind, length = struct.unpack_from(f"{order}2I", start)
        position += 8 + length
        if position > size:
            raise cut_off(position, size)
        start = start[: 8 + length]
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start[8:], _START_BYTES)
        kind, _, _, _, flags = struct.unpack_from(f"{order}5I", start)
        if kind == _MATRIX and flags & 0xFF == _OPAQUE:
            yield _name(start[24:], order), (), "object"
        else:
            yield from io.whosmat(BytesIO(header + start))


def _name(element: bytes, order: str) -> str:
    """Up to four letters are packed into the element's tag, with their number in the upper half of its first word."""
    first, length = struct.unpack_from(f"{order}2I", element)
    return (element[4 : 4 + (first >> 16)] if first >> 16 else element[8 : 8 + length]).decode("latin-1")
