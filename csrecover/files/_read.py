"""The public readers, and the one place where a decoder's failure becomes a message."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, choice
from ._axes import axes_of
from ._contents import Contents
from ._formats import TABLE, TIFF, identify
from ._guards import Unreadable, checked_sparse, limit_values

PathLike = str | os.PathLike[str]


def read_image(path: PathLike) -> Array:
    """Read an image, a stack of images or a blur kernel.

    Parameters
    ----------
    path : str or path
        A PNG, JPEG, TIFF, WebP, BMP, GIF, PNM or FITS file, or any file that `read_array` reads.
        ``"file:name"`` picks a variable, a FITS extension or, by its number, one of a TIFF file's images.

    Returns
    -------
    ndarray
        The pixels in the file's own type and units: uint8, uint16, float32 and so on. Channels come last
        (grey and alpha, RGB, or RGB and alpha) and the planes of a stack first. The image is turned upright
        as its EXIF orientation says, palettes and CMYK become RGB, and depths under 8 bits become 0–255.
        A single row or column keeps both of its axes, and a FITS cube the order of its file. `read_info` says what
        each axis is.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous, too large or not what its name says.
    ImportError
        If the format needs an extra that is not installed.
    """
    contents = load_dense(path)
    if contents.mosaic and "C" not in axes_of(contents):
        advice = "which deblur would take for grey; debayer it first, or restore it with the command csrecover deblur"
        warnings.warn(f"{os.fspath(path)}: this is a colour mosaic ({contents.mosaic}), {advice}", stacklevel=2)
    return np.asarray(contents.array)


def read_array(
    path: PathLike, *, decimal: str | None = None, header: bool | None = None, index: bool | None = None
) -> Any:
    """Read a matrix or a signal. Nothing is ever unpickled.

    Parameters
    ----------
    path : str or path
        A NumPy (.npy, .npz), MATLAB (v4 to v7.3), Matrix Market, WAV or text file, or an image.
        ``"file:name"`` picks a variable, or a table's column by its name or its number from 1. In a MAT file
        the name can reach into cells and structures, as in ``"file.mat:results.kernels{3}"``.
    decimal : {".", ","}, optional
        The decimal mark of a text table.
    header, index : bool, optional
        Whether a text table's first row, or its first column, only labels the rest. These three options are
        needed only where the table is ambiguous, and the error then says so.

    Returns
    -------
    ndarray or scipy.sparse.csr_array
        Sparse if it was stored so. Text, MAT and Matrix Market have no 1-D arrays, so a single dense row or
        column in them is returned as a vector. Sound comes as floats from −1 to 1.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous, too large or not what its name says.
    ImportError
        If the format needs an extra that is not installed.
    """
    return load(path, decimal=decimal, header=header, index=index).flattened()


def split_name(path: PathLike) -> tuple[Path, str | None]:
    """The file and the member in ``"file:member"``. A file whose own name has a colon comes first."""
    text = os.path.expanduser(os.fspath(path))
    if not os.path.exists(text):
        for colon in (k for k in range(len(text) - 1, 0, -1) if text[k] == ":"):
            if os.path.isfile(text[:colon]):
                return Path(text[:colon]), text[colon + 1 :]
    return Path(text), None


def files_of(inputs: Iterable[PathLike]) -> Iterator[Path]:
    """The files that the inputs consist of: their own, and then the others of any OME-TIFF set."""
    files = [split_name(name)[0] for name in inputs]
    yield from files
    for file in filter(Path.is_file, files):
        with suppress(Exception):  # Whatever is wrong with a file is reported when it is read.
            yield from TIFF.codec().companions(file) if identify(file) is TIFF else ()


def load(
    path: PathLike, *, decimal: str | None = None, header: bool | None = None, index: bool | None = None
) -> Contents:
    """Everything that is kept of a file of any format."""
    if decimal is not None:
        choice("decimal mark", decimal, (".", ","))
    file, name = split_name(path)
    if not os.path.exists(file):
        raise FileNotFoundError(f"{file}: there is no such file")
    if not file.is_file():
        raise ValueError(f"{file}: this is {'a folder' if file.is_dir() else 'a pipe or a device'}, not a file")
    try:
        kind = identify(file)
        if name is not None and not kind.members:
            raise Unreadable(f"{kind.name} files hold one array, so there is no {name!r} to pick")
        hints = {"decimal": decimal, "header": header, "index": index} if kind is TABLE else {}
        contents = kind.codec().read(file, kind.name, name, **hints)
        return replace(contents, array=_tidy(contents.array))
    except Unreadable as error:
        raise ValueError(f"{file}: {error}") from None
    except ImportError as error:
        raise ImportError(f"{file}: {error}") from error
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # Decoders raise all kinds of error on damaged input.
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"{file}: the file is damaged or cut off ({detail})") from error


def load_dense(path: PathLike, **hints: Any) -> Contents:
    contents = load(path, **hints)
    if isinstance(contents.array, np.ndarray):
        return contents
    try:
        limit_values(contents.array.shape)
    except Unreadable as error:
        raise ValueError(f"{path}: {error}") from None
    return replace(contents, array=contents.array.toarray())


def _tidy(array: Any) -> Any:
    """A writable array of numbers in the machine's byte order, or a sparse one whose indices are checked."""
    if array.dtype.kind not in "biufc":
        raise Unreadable(f"the array holds {array.dtype}, not numbers")
    if 0 in array.shape:
        raise Unreadable(f"the array is empty (shape {array.shape})")
    native = array.dtype.newbyteorder("=")
    if isinstance(array, np.ndarray):
        return np.require(array, native, ["C", "W", "E"])
    from scipy import sparse

    return sparse.csr_array(checked_sparse(array).astype(native))
