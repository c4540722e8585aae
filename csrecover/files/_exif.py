"""A photograph's EXIF data through Pillow. They are carried to upright pixels, without the old thumbnail."""

import os
import struct
import warnings
from dataclasses import dataclass, field
from typing import IO, Any

from PIL import Image, TiffImagePlugin

from ._contents import Contents

ORIENTATION = 0x0112
_MAKE_AND_MODEL, _EXPOSURE_TIME, _MAKER_NOTE, _WIDTH, _HEIGHT = (0x010F, 0x0110), 0x829A, 0x927C, 0xA002, 0xA003
_EXIF, _GPS, _INTEROPERABILITY = 0x8769, 0x8825, 0xA005  # directories of their own
_WORDS = (*_MAKE_AND_MODEL, 0x0132, 0x013B, 0x8298)  # and the date, the artist and the copyright
_STORAGE = (0x0100, 0x0101, 0x0111, 0x0117, 0x0201, 0x0202, 0x02BC)  # Sizes and places of the old pixels, and XMP


def parsed(raw: bytes) -> Image.Exif:
    (exif := Image.Exif()).load(raw)
    return exif


def names_a_camera(exif: Image.Exif) -> bool:
    return any(tag in exif for tag in _MAKE_AND_MODEL) or _EXPOSURE_TIME in exif.get_ifd(_EXIF)


def of_tiff(file: Any, page: Any) -> bytes | None:
    """Those tags of a TIFF file's page that describe the photograph and not its storage."""
    if not any(tag in page.tags for tag in (*_WORDS, _EXIF, _GPS)):
        return None
    try:
        with open(file.filehandle.path, "rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (found := Image.Exif()).load_from_fp(stream)
            exif = Image.Exif()
            exif.update({tag: found[tag] for tag in _WORDS if tag in found})
            for tag in (_EXIF, _GPS):
                if entries := {key: value for key, value in found.get_ifd(tag).items() if key != _INTEROPERABILITY}:
                    exif[tag] = entries
            return exif.tobytes()
    except Exception:  # Pillow raises all kinds of error on flawed tags, which harm no pixel.
        return None


def encoded(contents: Contents, longest: int | None = None) -> bytes:
    """The EXIF data for the new pixels, in at most `longest` bytes; empty if there are none."""
    if not contents.exif:
        return b""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exif = parsed(contents.exif)
            for tag in _STORAGE:
                exif.pop(tag, None)
            if ORIENTATION in exif:
                exif[ORIENTATION] = 1
            details, axes = exif.get_ifd(_EXIF), contents.axes or "YX"
            for tag, letter in ((_WIDTH, "X"), (_HEIGHT, "Y")):
                if tag in details:
                    details[tag] = contents.array.shape[axes.index(letter)]
            if longest is not None and len(exif.tobytes()) > longest:
                details.pop(_MAKER_NOTE, None)
            data = exif.tobytes()
        if longest is None or len(data) <= longest:
            return data
        cause = "too long for this format"
    except Exception:  # as above
        cause = "damaged"
    warnings.warn(f"the source's EXIF data are {cause}, and were left out", stacklevel=6)
    return b""


@dataclass(frozen=True)
class TiffExif:
    """tifffile writes no directories of EXIF data. It is given stand-ins, which are then pointed at them."""

    words: dict[int, str] = field(default_factory=dict)
    directories: dict[int, dict[int, Any]] = field(default_factory=dict)

    def tags(self) -> list[tuple[Any, ...]]:
        """tifffile's `extratags`. A stand-in has the unused code just below the real one, which keeps the order."""
        words = [(tag, "s", 0, text.encode("latin-1", "replace"), True) for tag, text in self.words.items()]
        return [*words, *((tag - 1, "I", 1, 0, True) for tag in self.directories)]

    def append(self, stream: IO[bytes]) -> None:
        if not self.directories:
            return
        import tifffile

        stream.seek(0)
        with tifffile.TiffFile(stream, name="new.tif") as file:  # type: ignore[arg-type]
            order, places = file.byteorder, {tag: file.pages.first.tags[tag - 1].offset for tag in self.directories}
        for tag, entries in self.directories.items():
            directory = TiffImagePlugin.ImageFileDirectory_v2(prefix=b"II" if order == "<" else b"MM", group=tag)
            directory.update(entries)
            stream.write(b"\0" * (stream.seek(0, os.SEEK_END) % 2))
            start = stream.tell()
            stream.write(directory.tobytes(start))
            stream.seek(places[tag])
            stream.write(struct.pack(f"{order}2H2I", tag, 4, 1, start))


def for_tiff(contents: Contents) -> TiffExif:
    data = encoded(contents)
    if not data:
        return TiffExif()
    exif = parsed(data)
    words = {tag: exif[tag] for tag in _WORDS if isinstance(exif.get(tag), str)}
    directories = {
        tag: {key: value for key, value in exif.get_ifd(tag).items() if key != _INTEROPERABILITY}
        for tag in (_EXIF, _GPS)
        if exif.get_ifd(tag) and contents.array.nbytes < 2**32 - 2**26  # Beyond this, tifffile writes BigTIFF.
    }
    return TiffExif(words, directories)
