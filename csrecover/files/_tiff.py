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
from ._colour import cmyk_to_rgb, fitting_profile, full_scale, same_type, upright, without_false_colour
from ._contents import Contents
from ._guards import Unreadable, limit_pixels, limit_values, optional, pick, sides
from ._imagej import shows_intensities
from ._tiff_checks import check_claims, check_pages
from ._tiff_meaning import described
from ._tiff_write import write

__all__ = ["read", "write"]


def read(path: Path, kind: str, name: str | None) -> Contents:
    with _errors_raised(), tifffile.TiffFile(path) as file:
        check_claims(file)
        parts = _chosen(file, name)
        page, axes, shape = parts[0].keyframe, parts[0].axes, parts[0].shape
        if len(parts) > 1:
            axes, shape = "I" + axes, (len(parts), *shape)
        limit_pixels([side for side, axis in zip(shape, axes, strict=True) if axis != "S"])
        limit_values(shape)
        check_pages(parts)
        try:
            pixels = np.stack([part.asarray() for part in parts]) if len(parts) > 1 else parts[0].asarray()
        except (ValueError, KeyError, ImportError, NotImplementedError) as error:
            if "imagecodecs" in str(error) or isinstance(error, ImportError):
                optional("imagecodecs", "tiff", f"a TIFF file with {COMPRESSION(page.compression).name} compression")
            raise
        intensities, single = None, not {"S", "C"} & set(axes)
        if file.is_imagej and single and shows_intensities(page.colormap, pixels):
            intensities = _with_table(described(_interpreted(pixels, axes, page), axes, file, parts), page.colormap)
            if page.photometric != PHOTOMETRIC.PALETTE:
                return intensities
        if page.photometric == PHOTOMETRIC.PALETTE and single:
            pixels = without_false_colour(_looked_up(pixels, [each.aspage() for part in parts for each in part]))
            axes += "S" * (pixels.ndim - len(axes))
        elif isinstance(page.bitspersample, int) and page.bitspersample < 8:
            pixels = np.rint(pixels * np.float32(255 / (2**page.bitspersample - 1))).astype(np.uint8)
        return replace(described(_interpreted(pixels, axes, page), axes, file, parts), intensities=intensities)


@contextmanager
def _errors_raised() -> Iterator[None]:
    """tifffile logs damage, such as the lost pages of a cut-off stack, and goes on with what is left."""
    errors, thread = [], threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        # A tag that cannot be parsed is common, and harms no pixel.
        if record.thread == thread and record.levelno >= logging.ERROR and "TiffTag" not in message:
            errors.append(message)
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise OSError(errors[0])


def _chosen(file: Any, name: str | None) -> list[Any]:
    """The series to read. Several of one shape are the planes of a stack that was written page by page."""
    series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
    if not series:
        raise Unreadable("the file is cut off before its first image")
    if name is None and len({(part.shape, part.dtype, part.keyframe.photometric) for part in series}) == 1:
        return list(series)
    return [series[int(pick({str(k): sides(part.shape) for k, part in enumerate(series, 1)}, name, "image")) - 1]]


def _interpreted(pixels: Array, axes: str, page: Any) -> Contents:
    """Stored samples as upright grey or RGB, channels last."""
    channel = next((axis for axis in "SC" if axis in axes), None)
    if channel:
        pixels, axes = np.moveaxis(pixels, axes.index(channel), -1), axes.replace(channel, "")
    channels, profile, note = channel is not None, page.iccprofile, ""
    extra = page.extrasamples[-1] if page.extrasamples else None
    alpha = extra in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
    if page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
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
