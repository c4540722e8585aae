"""FITS images through Astropy. Rows keep the order in which they are stored."""

import gzip
import os
import warnings
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from ._contents import Contents
from ._guards import Unreadable, cut_off, limit_pixels, optional, pick, sides

fits = optional("astropy.io.fits", "fits", "a FITS file")

# Cards that describe the stored numbers, and would be false of new ones.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


def read(path: Path, kind: str, name: str | None) -> Contents:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # About cards that bend the standard
        with path.open("rb") as stream, fits.open(stream, memmap=False, lazy_load_hdus=False) as units:
            _check_length(path, units[-1])
            names = [unit.name for unit in units]
            images = {
                unit.name if unit.name and names.count(unit.name) == 1 else str(number): unit
                for number, unit in enumerate(units)
                if unit.is_image and unit.shape
            }
            members = {key: sides(unit.shape) for key, unit in images.items()}
            unit = images[pick(members, name and name.upper(), "image")]
            limit_pixels(unit.shape)
            return Contents(np.asarray(unit.data), fits_header=unit.header.copy(strip=True))


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    array = contents.array
    if array.dtype.kind == "c":
        raise ValueError("a FITS image cannot hold complex numbers; use .npy or .mat")
    header = fits.Header() if contents.fits_header is None else contents.fits_header.copy()
    for card in _STALE:
        header.remove(card, ignore_missing=True)
    stored = {"b1": np.uint8, "f2": np.float32}.get(array.dtype.str[1:], array.dtype)
    buffer = BytesIO()
    fits.PrimaryHDU(np.atleast_1d(array).astype(stored), header).writeto(buffer, output_verify="silentfix+ignore")
    stream.write(buffer.getbuffer())


def _check_length(path: Path, last: Any) -> None:
    """Astropy only warns of a cut-off file, and lists the units that are left."""
    with path.open("rb") as plain:
        stream = gzip.GzipFile(fileobj=plain) if plain.peek(2).startswith(b"\x1f\x8b") else plain
        size, place = stream.seek(0, os.SEEK_END), last.fileinfo()
        end = place["datLoc"] + place["datSpan"]
        if size < min(end, place["datLoc"] + last.size):  # Some programs leave out the last padding.
            raise cut_off(end, size)
        stream.seek(end)
        if stream.read(8) == b"XTENSION":
            raise Unreadable("the file is cut off or damaged within the header of an extension")
