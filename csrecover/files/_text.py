"""Text files as lines, whatever their encoding, line ends and compression."""

import codecs
import gzip
from pathlib import Path

from ._guards import MAX_TEXT_BYTES, Unreadable

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    for encoding, high, low in (("utf-16-le", data[1:64:2], data[:64:2]), ("utf-16-be", data[:64:2], data[1:64:2])):
        if high and not any(high) and all(low):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Digits and separators are the same in all legacy code pages, so a wrong guess can only garble a label.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_text(path: Path) -> str:
    """The whole text, with plain line feeds and minus signs."""
    too_long = Unreadable(f"the text is over the limit of {MAX_TEXT_BYTES >> 20} MiB; save the array as .npy or .npz")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise too_long
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(path) as stream:
            stream.seek(MAX_TEXT_BYTES)  # Unpacks piece by piece, and keeps nothing.
            if stream.read(1):
                raise too_long
        data = gzip.decompress(data)
    text = decode(data).rstrip("\x1a")  # DOS marks the end of a file.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")
