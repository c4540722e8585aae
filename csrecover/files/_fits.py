"""FITS images through Astropy. Rows keep the order in which they are stored."""

import gzip
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._checks import Array
from ._axes import unnamed
from ._contents import Contents
from ._fits_header import (
    DISTORTION_TABLES,
    STALE,
    axes_of,
    inherited,
    inherits,
    is_colour_cube,
    mosaic_of,
    name_axes,
    needed_extensions,
)
from ._guards import Unreadable, cut_off, limit_pixels, limit_values, optional, pick, sides

fits = optional("astropy.io.fits", "fits", "a FITS file")

_TINY = 1 / 16  # An extension of at most this share of a picture's pixels is a preview, a kernel or a table.
_CONTROL = re.compile(rb"[\0-\x1f\x7f]")
_UNDECODED = {"memmap": False, "disable_image_compression": True, "do_not_scale_image_data": True}


def read(path: Path, kind: str, name: str | None) -> Contents:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")  # About cards that bend the standard
        mended = _mended(path)
        with _opened(path, mended, lazy_load_hdus=False) as units:
            number, note = _chosen(units, name and name.upper())
            unit = units[number]
            limit_pixels(unit.shape)
            summed = isinstance(unit, fits.CompImageHDU) or "CHECKSUM" in unit.header or "DATASUM" in unit.header
            header = inherited(unit, units[0])
            needed = needed_extensions(header)
            tables = [other for other in units[1:] if other.name in needed and other is not unit]
            limit_values([sum(table.size for table in tables)])
            blank = unit.header.get("BLANK") if unit.header["BITPIX"] > 0 else None
            pixels = _with_blanks(path, mended, number) if isinstance(blank, int) else np.asarray(unit.data)
            extensions = tuple(table.copy() for table in tables)
            others = [k for k, other in enumerate(units) if k and k != number and other not in tables]
            lost = [f"the FITS extension {units[k].name or k}" for k in others]
            lost += ["the primary FITS unit"] * bool(number and (units[0].shape or not inherits(unit, units[0])))
        failed = _failed_sum(path, number) if summed else None
    if failed:
        warnings.warn(f"{path}: {failed}", stacklevel=5)
    axes = axes_of(header, pixels.shape)
    guessed = axes is None and is_colour_cube(header, pixels.shape)
    axes = "CYX" if guessed else axes
    channels = True if axes and axes.endswith("C") else None
    alpha = bool(channels) and header.get("ALPHA") is True
    return Contents(
        pixels,
        channels,
        alpha,
        axes=axes,
        guessed=guessed,
        fits_header=header,
        fits_extensions=extensions,
        note=note,
        lost=tuple(lost),
        missing=math.nan,
        mosaic=mosaic_of(header) if pixels.ndim > 1 else "",
    )


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    array = contents.array
    if array.dtype.kind == "c":
        raise ValueError("a FITS image cannot hold complex numbers; use .npy or .mat")
    header = fits.Header() if contents.fits_header is None else contents.fits_header.copy()
    for card in STALE:
        header.remove(card, ignore_missing=True, remove_all=True)
    if contents.history:
        header.add_history(contents.history.replace("×", "x"))
        unsaid = "CYX" if is_colour_cube(header, array.shape) else unnamed(array.ndim, False)
        if contents.axes and contents.axes != (axes_of(header, array.shape) or unsaid):
            name_axes(header, contents.axes)
            if contents.alpha:
                header["ALPHA"] = True, "the last channel is opacity"
    stored = {"b1": np.uint8, "f2": np.float32}.get(array.dtype.str[1:], array.dtype)
    primary = _primary(np.atleast_1d(array).astype(stored), header, contents)
    units = fits.HDUList([primary, *contents.fits_extensions])
    buffer = BytesIO()
    units.writeto(buffer, output_verify="silentfix+ignore")
    stream.write(gzip.compress(buffer.getbuffer(), 6, mtime=0) if suffix == ".gz" else buffer.getbuffer())


def _primary(array: Array, header: Any, contents: Contents) -> Any:
    if contents.scaling is None:
        return fits.PrimaryHDU(array, header)
    step, zero = contents.scaling
    stored = np.dtype("u1" if array.itemsize == 1 else f"i{array.itemsize}")  # the only integers that FITS has
    shift = int(np.iinfo(array.dtype).min) - int(np.iinfo(stored).min)
    unit = fits.PrimaryHDU((array.astype(np.int64) - shift).astype(stored), header, do_not_scale_image_data=True)
    unit.header["BSCALE"], unit.header["BZERO"] = step, zero + step * shift
    if contents.missing is not None:
        unit.header["BLANK"] = int(contents.missing) - shift
    return unit


@contextmanager
def _opened(path: Path, mended: bytes | None, **options: Any) -> Iterator[Any]:
    with path.open("rb") as stream, fits.open(BytesIO(mended) if mended else stream, memmap=False, **options) as units:
        yield units


def _mended(path: Path) -> bytes | None:
    """The whole file, if its cards have tabs or the like, with spaces for those. Astropy cannot copy such a card."""
    with path.open("rb") as stream, fits.open(stream, lazy_load_hdus=False, **_UNDECODED) as units:
        _check_length(path, units[-1])
        headers = [slice(place["hdrLoc"], place["datLoc"]) for place in (unit.fileinfo() for unit in units)]
    with _unpacked(path) as stream:
        for header in headers:
            stream.seek(header.start)
            if _CONTROL.search(stream.read(header.stop - header.start).rstrip(b"\0")):
                break
        else:
            return None
        limit_values([stream.seek(0, os.SEEK_END) // 8])
        stream.seek(0)
        data = bytearray(stream.read())
    for header in headers:
        data[header] = _CONTROL.sub(b" ", data[header])
    return bytes(data)


def _with_blanks(path: Path, mended: bytes | None, number: int) -> Array:
    """Floats, with NaN for BLANK. Astropy overlooks a BLANK of 0, and before version 7 any in unsigned integers."""
    with _opened(path, mended, do_not_scale_image_data=True, ignore_blank=True) as units:
        header = units[number].header
        step, zero, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header["BLANK"]
        stored = units[number].data
    values = (stored * np.float64(step) + zero).astype(np.float32 if stored.itemsize <= 2 else np.float64)
    values[stored == blank] = np.nan
    return np.asarray(values)


@contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    with path.open("rb") as plain:
        yield gzip.GzipFile(fileobj=plain) if plain.peek(2).startswith(b"\x1f\x8b") else plain


def _chosen(units: Any, name: str | None) -> tuple[int, str]:
    """The number of the unit to read, and a note if it was preferred to others."""
    names = [unit.name for unit in units]
    numbers = [number for number, unit in enumerate(units) if unit.is_image and unit.shape]
    keys = {names[k] if names[k] and names.count(names[k]) == 1 else str(k): k for k in numbers}
    if name is None and len(numbers) > 1:
        sizes = {key: math.prod(units[k].shape) for key, k in keys.items() if names[k] not in DISTORTION_TABLES}
        large = [key for key, size in sizes.items() if size > _TINY * max(sizes.values())]
        if len(large) == 1 and len(units[keys[large[0]]].shape) > 1:
            return keys[large[0]], f"extension {large[0]}"
    aliases = {alias: k for k in numbers for alias in (str(k), f"{names[k]},{units[k].ver}")}
    if name in aliases and name not in keys:
        return aliases[name], ""
    return keys[pick({key: sides(units[k].shape) for key, k in keys.items()}, name, "image")], ""


def _failed_sum(path: Path, number: int) -> str | None:
    """The sums are those of the bytes as they are stored, so the unit is opened again without decoding."""
    with path.open("rb") as stream, fits.open(stream, **_UNDECODED) as units:
        if units[number].verify_datasum() == 0:
            return "the pixels do not match their checksum (DATASUM), so they were changed or damaged"
        if units[number].verify_checksum() == 0:
            return "the checksum (CHECKSUM) fails, so the header or the pixels were changed or damaged"
    return None


def _check_length(path: Path, last: Any) -> None:
    """Astropy only warns of a cut-off file, and lists the units that are left."""
    with _unpacked(path) as stream:
        size, place = stream.seek(0, os.SEEK_END), last.fileinfo()
        end = place["datLoc"] + place["datSpan"]
        if size < min(end, place["datLoc"] + last.size):  # Some programs leave out the last padding.
            raise cut_off(end, size)
        stream.seek(end)
        if stream.read(8) == b"XTENSION":
            raise Unreadable("the file is cut off or damaged within the header of an extension")
