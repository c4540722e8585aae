"""The public writers."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, choice, integer, number, numeric
from ._contents import Contents
from ._export import DEPTHS, Export, check_capacity, quantised
from ._formats import FORMATS, MARKET, MAT, Format, by_suffix
from ._guards import limit_values
from ._like import held_by, layout, rescaled
from ._output import check_target, replacing
from ._read import PathLike, files_of, load_dense


def write_image(
    path: PathLike,
    image: ArrayLike,
    *,
    like: PathLike | None = None,
    depth: int | str | None = None,
    data_range: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image or a stack, in the format that the suffix names. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path
        Ends in .png, .tif, .jpg, .webp, .bmp, .gif, .pgm, .ppm, .fits or .fits.gz, or in a suffix of `write_array`.
        A name that ends in .ome.tif gives OME-TIFF.
    image : array_like
        Its axes are those of `like`. Failing that, with three or more axes, a last axis of 2, 3 or 4 holds channels:
        grey and alpha, RGB, or RGB and alpha.
    like : str or path, optional
        The file that `image` was made from, and in whose units it is. Its bit depth, axes, pixel sizes, channel
        names, colour profile, tags and other metadata are kept, as far as the new format allows.
    depth : {8, 16, "float"}, optional
        By default that of `like`, or else of `image`. Floats stay floats in TIFF, FITS and the array formats.
    data_range : float, optional
        The value that becomes white in an integer file. By default the top of `like`'s scale. Failing that, it is
        1, 255 or 65535 if the values suggest that scale, and the largest value if they suggest none.
    overwrite : bool
        Whether to replace an existing file. The file `like` is never replaced.

    Warns
    -----
    UserWarning
        If values had to be clipped to the range of the file, with their number; and if some of `like`'s metadata
        had to be left out, with their names.
    """
    pixels = numeric("image", image)
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    depth = None if depth is None else choice("depth", str(depth), DEPTHS)
    white = None if data_range is None else number("data_range", data_range, positive=True)
    source = None if like is None else replace(load_dense(like), history="csrecover.write_image replaced the pixels")
    check_output(path, overwrite, [] if like is None else [like])
    export = save_image(path, pixels, source, depth, white, overwrite)
    if export.clipped:
        warnings.warn(f"{os.fspath(path)} was written as {export}; a float .tif or .npy keeps all", stacklevel=2)
    if export.left_out:
        warnings.warn(f"{os.fspath(path)} was written without {', '.join(export.left_out)}", stacklevel=2)


def write_array(path: PathLike, array: Any, *, rate: int | None = None, overwrite: bool = False) -> None:
    """Write a matrix or a signal, in the format that the suffix names. The file appears whole or not at all.

    Parameters
    ----------
    path : str or path
        Ends in .npy, .npz, .mat, .mtx, .mtx.gz, .csv, .tsv, .txt, .wav or .fits. In .npz and .mat the array
        is named ``x``, or as in ``"file.mat:name"``.
    array : array_like or sparse matrix
        Written without rounding, except that .wav holds float32. It stays sparse in .npz, .mat and .mtx.
    rate : int, optional
        Samples per second, for .wav.
    overwrite : bool
        Whether to replace an existing file, with all of its variables.
    """
    file, kind, _ = destination(path)
    if kind.picture:
        raise ValueError(f"{file}: {kind.name} is for images; use .npy, .mat or .csv, or write_image")
    if not hasattr(array, "tocsr"):
        array = numeric("array", array, allow_complex=True)
    elif kind not in (MAT, MARKET) and kind.name != "NPZ":
        limit_values(array.shape)
        array = array.toarray()
    _save(path, Contents(array, rate=None if rate is None else integer("rate", rate)), overwrite)


def destination(path: PathLike) -> tuple[Path, Format, str | None]:
    """The file, its format, and the name in ``"file.mat:name"``."""
    text = os.path.expanduser(os.fspath(path))
    stem, _, name = text.rpartition(":")
    named = stem.lower().endswith((".mat", ".npz")) and by_suffix(Path(text)) is None
    file = Path(stem if named else text)
    kind = by_suffix(file)
    if kind is None:
        known = ", ".join(kind.suffixes[0] for kind in FORMATS)
        raise ValueError(f"{file}: the name must end in the suffix of a format: {known}")
    return file, kind, name if named and name else None


def check_output(path: PathLike, overwrite: bool, inputs: Iterable[PathLike]) -> None:
    check_target(destination(path)[0], overwrite, files_of(inputs))


def save_image(
    path: PathLike, pixels: Array, source: Contents | None, depth: str | None, white: float | None, overwrite: bool
) -> Export:
    kind = destination(path)[1]
    contents = layout(pixels, source, kind)
    check_capacity(kind, contents, depth)
    stored, export = quantised(contents.array, kind, source, depth, white)
    if export.white is not None and export.scaling is None:
        contents = rescaled(contents)
    contents = held_by(kind, replace(contents, array=stored, white=export.top, scaling=export.scaling))
    lost = _save(path, replace(contents, missing=export.blank), overwrite)
    return export._replace(left_out=tuple(dict.fromkeys([*contents.lost, *lost])))


def _save(path: PathLike, contents: Contents, overwrite: bool) -> list[str]:
    """Returns the metadata for which the writer found no room."""
    file, kind, name = destination(path)
    array = contents.array
    native = replace(contents, array=array.astype(array.dtype.newbyteorder("="), copy=False))
    suffix = ".ome.tif" if file.name.lower().endswith((".ome.tif", ".ome.tiff")) else file.suffix.lower()
    with replacing(file, overwrite) as stream:
        return kind.codec().write(stream, kind.name, native, suffix=suffix, name=name) or []
