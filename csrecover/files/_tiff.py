"""TIFF through tifffile: any depth, planar or interleaved, single images and stacks."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from .._checks import Array
from . import _ome
from ._colour import cmyk_to_rgb, fitting_profile, full_scale, same_type, upright, without_false_colour
from ._contents import Contents
from ._guards import Unreadable, limit_pixels, limit_values, optional, pick, sides
from ._imagej import shows_intensities
from ._tiff_checks import check_claims, check_directories, check_pages
from ._tiff_meaning import described, only_shown_inverted
from ._tiff_write import write

__all__ = ["companions", "read", "write"]


def read(path: Path, kind: str, name: str | None) -> Contents:
    with _unlogged():
        with tifffile.TiffFile(path) as file:
            check_directories(file)
            whole = _ome.file_set(file, path)
            if whole is None:
                return _read(file, name)
        with tifffile.TiffFile(path, omexml=_ome.part_of_set(whole, name, path.parent), is_mmstack=False) as file:
            return _read(file, None)


def companions(path: Path) -> list[Path]:
    """The other files of the OME-TIFF set that this one belongs to."""
    with _unlogged(), tifffile.TiffFile(path) as file:
        return _ome.companions(file, path)


def _read(file: Any, name: str | None) -> Contents:
    check_claims(file)
    parts = _chosen(file, name)
    page, axes, shape = parts[0].keyframe, parts[0].axes, parts[0].shape
    if len(parts) > 1:
        axes, shape = "I" + axes, (len(parts), *shape)
    limit_pixels([side for side, axis in zip(shape, axes, strict=True) if axis != "S"])
    limit_values(shape)
    check_pages(file, parts)
    try:
        pixels = np.stack([_decoded(part) for part in parts]) if len(parts) > 1 else _decoded(parts[0])
    except (ValueError, KeyError, ImportError, NotImplementedError) as error:
        if "imagecodecs" in str(error) or isinstance(error, ImportError):
            optional("imagecodecs", "tiff", f"a TIFF file with {COMPRESSION(page.compression).name} compression")
        raise
    intensities, single = None, not {"S", "C"} & set(axes)
    if file.is_imagej and single and shows_intensities(page.colormap, pixels):
        intensities = _with_table(described(_interpreted(pixels, axes, page), axes, file, parts), page.colormap)
        if page.photometric != PHOTOMETRIC.PALETTE or (page.colormap == page.colormap[0]).all():
            return intensities
    if page.photometric == PHOTOMETRIC.PALETTE and single:
        pixels = without_false_colour(_looked_up(pixels, [each.aspage() for part in parts for each in part]))
        axes += "S" * (pixels.ndim - len(axes))
    elif isinstance(page.bitspersample, int) and page.bitspersample < 8:
        pixels = np.rint(pixels * np.float32(255 / (2**page.bitspersample - 1))).astype(np.uint8)
    negative = page.photometric == PHOTOMETRIC.MINISWHITE and not only_shown_inverted(file, page)
    contents = described(_interpreted(pixels, axes, page, negative), axes, file, parts)
    return replace(contents, intensities=intensities)


def _decoded(part: Any) -> Array:
    """tifffile would look for planes that lie in other files at the same places in this one."""
    if part.kind != "ome" or all(page.parent is part.parent for page in part):
        return np.asarray(part.asarray())
    planes = np.empty((len(part), *part.keyframe.shape), part.dtype)
    for number, page in enumerate(part):
        with _opened(page.parent.filehandle):
            planes[number] = page.asarray()
    return planes.reshape(part.shape)


@contextmanager
def _opened(handle: Any) -> Iterator[None]:
    closed = handle.closed
    handle.open()
    try:
        yield
    finally:
        if closed:
            handle.close()


@contextmanager
def _unlogged() -> Iterator[None]:
    """tifffile logs the damage that it meets. What matters of it is found by `_tiff_checks`, and said in one line."""
    logger, thread = logging.getLogger("tifffile"), threading.get_ident()

    def of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(of_another_thread)
    try:
        yield
    finally:
        logger.removeFilter(of_another_thread)


def _chosen(file: Any, name: str | None) -> list[Any]:
    """The series to read. Several of one shape are the planes of a stack that was written page by page."""
    series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
    if not series:
        raise Unreadable("the file is cut off before its first image")
    if name is None and len({(part.shape, part.dtype, part.keyframe.photometric) for part in series}) == 1:
        return list(series)
    return [series[int(pick({str(k): sides(part.shape) for k, part in enumerate(series, 1)}, name, "image")) - 1]]


def _interpreted(pixels: Array, axes: str, page: Any, negative: bool = False) -> Contents:
    """Stored samples as upright grey or RGB, channels last."""
    channel = next((axis for axis in "SC" if axis in axes), None)
    if channel:
        pixels, axes = np.moveaxis(pixels, axes.index(channel), -1), axes.replace(channel, "")
    channels, profile, note = channel is not None, page.iccprofile, ""
    extra = page.extrasamples[-1] if page.extrasamples else None
    alpha = extra in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
    if negative:
        grey = pixels[..., :1] if alpha else pixels
        grey[...] = 2 ** max(page.bitspersample, 8) - 1 - grey
    if extra == EXTRASAMPLE.ASSOCALPHA:
        opacity = pixels[..., -1:] / full_scale(pixels)
        straight = pixels[..., :-1] / np.where(opacity > 0, opacity, 1)
        pixels[..., :-1] = (
            straight if pixels.dtype.kind == "f" else same_type(straight.clip(0, full_scale(pixels)), pixels)
        )
    if page.photometric == PHOTOMETRIC.SEPARATED:
        rgb, note = cmyk_to_rgb(pixels[..., :4], profile)
        pixels = np.concatenate([rgb, pixels[..., 4:]], axis=-1)
    if "YX" in axes:
        pixels = upright(pixels, page.tags.valueof("Orientation"), axes.index("YX"))
    profile = fitting_profile(profile, channels and pixels.shape[-1] > 2)
    camera = "ExifTag" in page.tags and "Make" in page.tags  # Scanners and microscopes have a make too.
    return Contents(pixels, channels=channels, alpha=alpha, profile=profile, camera=camera, note=note)


def _with_table(contents: Contents, table: Array) -> Contents:
    assert contents.tiff is not None
    return replace(contents, tiff=replace(contents.tiff, colour_table=table), note="colour table")


def _looked_up(indices: Array, pages: list[Any]) -> Array:
    """The colours of palette indices. Each page has its own palette, in 16 bits that were mostly made from 8."""
    palettes = np.stack([page.colormap.T for page in pages])
    if palettes.max() < 256:
        palettes = palettes.astype(np.uint8)
    elif (palettes % 257 == 0).all() or (palettes % 256 == 0).all():
        palettes = (palettes >> 8).astype(np.uint8)
    planes = indices.reshape(len(pages), -1).astype(np.uint16)
    return np.stack([palette[plane] for palette, plane in zip(palettes, planes, strict=True)]).reshape(
        *indices.shape, 3
    )
