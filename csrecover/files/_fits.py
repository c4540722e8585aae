"""FITS images through Astropy. Rows keep the order in which they are stored."""

import warnings
from io import BytesIO
from pathlib import Path
from typing import IO

import numpy as np

from ._contents import Contents
from ._guards import Unreadable, limit_pixels, optional, pick, sides

fits = optional("astropy.io.fits", "fits", "a FITS file")

# Cards that describe the stored numbers, and would be false of new ones.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


def read(path: Path, kind: str, name: str | None) -> Contents:
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        with path.open("rb") as stream, fits.open(stream, memmap=False, lazy_load_hdus=False) as units:
            if any(words in str(item.message) for item in complaints for words in ("truncated", "Error validating")):
                raise Unreadable("the file is cut off")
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
