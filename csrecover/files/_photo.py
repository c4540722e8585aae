"""PNG, JPEG and the other everyday formats through Pillow, and through PyPNG the PNGs that Pillow would spoil."""

import os
import struct
import warnings
import zlib
from contextlib import suppress
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
import png
from PIL import Image

from .._checks import Array
from . import _jpeg, _tags
from ._calibration import dots_per_inch, spacing_of
from ._colour import cmyk_to_rgb, fitting_profile, upright, without_false_colour
from ._contents import Block, Contents
from ._guards import Unreadable, cut_off, limit_pixels, sides

_PLUGINS = {"PNG": "Png", "JPEG": "Jpeg", "WebP": "WebP", "BMP": "Bmp", "GIF": "Gif", "PNM": "Ppm"}
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
# These say how the pixels are stored or shown, or when they last changed, or are kept in another form.
_WRITTEN_ANEW = b"IHDR PLTE IEND tRNS sBIT hIST sPLT bKGD tIME iDOT acTL fcTL fdAT iCCP pHYs eXIf".split()
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_LONGEST_CHUNK = 2**31 - 1
_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # in a pixel, by PNG's colour type
_PIECE = 2**14  # bytes that are unpacked at a time; they give at most 17 MB
_INCH = 0.0254  # metres
_AFTER_PNG_HEADER = 33
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": "4:4:4"},
    "WebP": {"lossless": True, "exact": True},
}


def read(path: Path, kind: str, name: str | None) -> Contents:
    # The format's own class, because `Image.open` has a process-wide limit below the size of some phones' photos.
    opener = getattr(import_module(f"PIL.{_PLUGINS[kind]}ImagePlugin"), f"{_PLUGINS[kind]}ImageFile")
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="PIL")  # About flaws in EXIF data
        image = opener(stream)
        limit_pixels((image.height, image.width))
        frames = getattr(image, "n_frames", 1)
        limit_pixels((frames, image.height, image.width))
        lost: list[str] = []
        listed = _png_chunks(path) if kind == "PNG" else []
        chunks, blocks = dict(listed), _png_blocks(listed, lost)
        if kind == "JPEG":
            parts = list(_jpeg.segments(data := path.read_bytes()))
            _jpeg.check_filled(data, parts)
            blocks = tuple(_jpeg.blocks(parts, lost))
        elif kind == "GIF" and image.info.get("comment"):
            lost.append("the GIF comment")
        profile, note, from_palette = image.info.get("icc_profile"), "", image.mode == "P"
        if frames > 1 and kind == "PNG" and chunks[b"IHDR"][8] == 16 and image.mode != "I;16":
            raise Unreadable("an animated PNG in 16-bit colour would lose its low bits; convert it to TIFF")
        white = _deep_maxval(image)
        if frames > 1:
            pixels = _animation(image, frames)
        elif white:
            pixels = _deep_pgm(image, stream, white)
        elif kind == "PNG" and _beyond_pillow(chunks):
            pixels = _exact_png(path)
        elif image.mode == "CMYK":
            pixels, note = cmyk_to_rgb(np.asarray(image), profile)
        else:
            pixels = _still(image)
        if from_palette and not profile:
            pixels = without_false_colour(pixels)
        # Pillow would decode a PNG's pixels a second time to look for its chunk.
        raw = chunks.get(b"eXIf") if kind == "PNG" else image.info.get("exif")
        tags, xmp = _tags.of_exif(raw or b"", lost), image.info.get("xmp") or b""
        orientation = _tags.orientation(tags) if kind == "PNG" else image.getexif().get(_tags.ORIENTATION)
        if kind == "PNG":
            xmp = next((text for chunk in listed if (text := _png_xmp(*chunk))), b"")
        pixels = upright(pixels, orientation, row_axis=int(frames > 1))
    count = pixels.shape[-1] if pixels.ndim > 2 + (frames > 1) else 1
    return Contents(
        pixels,
        channels=count > 1,
        alpha=count in (2, 4),
        profile=fitting_profile(profile, count > 2),
        axes="T" * (frames > 1) + "YX" + "C" * (count > 1),
        spacing=spacing_of(image.info.get("dpi", ()), "inch", orientation),
        white=white if white and pixels.max() <= white else None,
        tags=tags,
        xmp=_tags.upright_xmp(xmp) if orientation else xmp,
        blocks=blocks,
        lost=tuple(lost),
        camera=_tags.name_a_camera(tags),
        note=note,
    )


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> list[str]:
    """The array is one image, of a depth and with channels that the format holds. Returns what found no room."""
    pixels, xmp = contents.array, contents.xmp
    lost: list[str] = []
    if kind == "PNM" and contents.white:
        stream.write(b"P5\n%d %d\n%d\n" % (*pixels.shape[::-1], contents.white) + pixels.astype(">u2").tobytes())
        return lost
    tags = _tags.for_upright(contents.tags, *pixels.shape[:2])
    exif = _tags.as_exif(tags, _jpeg.LONGEST_SEGMENT if kind == "JPEG" else _LONGEST_CHUNK, lost)
    dpi = dots_per_inch(contents.spacing)
    if kind != "PNG":
        profile = fitting_profile(contents.profile, pixels.ndim == 3 or kind == "WebP")  # WebP has no grey.
        options = _SAVE_OPTIONS.get(kind, {}) | ({"icc_profile": profile} if profile else {})
        options |= ({"exif": exif} if exif else {}) | ({"dpi": dpi} if dpi else {})
        if contents.profile and not profile:
            lost.append("the colour profile")
        if kind == "JPEG":
            extra = [(block.code, block.data) for block in contents.blocks]
            if len(_jpeg.XMP_MARK + xmp) > _jpeg.LONGEST_SEGMENT:
                lost.append("the XMP data (too long for this format)")
            elif xmp:
                extra.insert(0, (b"\xe1", _jpeg.XMP_MARK + xmp))
            options["extra"] = b"".join(_jpeg.segment(*each) for each in extra)
        elif xmp:
            options["xmp"] = xmp
        Image.fromarray(pixels).save(stream, _PLUGINS[kind], **options)
        return lost
    buffer = BytesIO()
    if pixels.dtype == np.uint16 and pixels.ndim == 3:
        height, width, count = pixels.shape
        writer = png.Writer(width, height, greyscale=count < 3, alpha=count != 3, bitdepth=16)
        writer.write_packed(buffer, (row.astype(">u2").tobytes() for row in pixels))
    else:
        Image.fromarray(pixels).save(buffer, "PNG")
    encoded = buffer.getbuffer()
    stream.write(encoded[:_AFTER_PNG_HEADER])
    if contents.profile:
        png.write_chunk(stream, b"iCCP", b"ICC profile\0\0" + zlib.compress(contents.profile))
    for block in contents.blocks:
        png.write_chunk(stream, block.code, block.data)
    if xmp:
        png.write_chunk(stream, b"iTXt", _XMP_KEYWORD + bytes(4) + xmp)
    if dpi:
        png.write_chunk(stream, b"pHYs", struct.pack(">2IB", *(round(dots / _INCH) for dots in dpi), 1))
    if exif:
        png.write_chunk(stream, b"eXIf", exif.removeprefix(_tags.EXIF_MARK))
    stream.write(encoded[_AFTER_PNG_HEADER:])
    return lost


def _deep_maxval(image: Any) -> int | None:
    """The white of a PGM file of 9 to 15 bits, whose values Pillow would stretch to 16."""
    if image.format != "PPM" or image.mode != "I" or image.tile[0][0] == "raw":
        return None
    maxval = int(image.tile[0][3][-1])
    return maxval if maxval < 65535 else None


def _deep_pgm(image: Any, stream: IO[bytes], maxval: int) -> Array:
    decoder, _, start, _ = image.tile[0]
    if decoder == "ppm_plain":  # Stretching merges no two values, so it can be undone.
        return np.rint(np.asarray(image) * (maxval / 65535)).astype(np.uint16)
    end, size = start + 2 * image.height * image.width, stream.seek(0, os.SEEK_END)
    if size < end:
        raise cut_off(end, size)
    stream.seek(start)
    return np.frombuffer(stream.read(end - start), ">u2").reshape(image.height, image.width)


def _still(image: Any) -> Array:
    if image.format == "PPM" and image.mode == "RGB" and image.tile[0][0] != "raw" and image.tile[0][3][-1] > 255:
        raise Unreadable("16-bit colour PPM would lose its low bits; convert it to PNG or TIFF")
    if image.mode == "P":
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    elif image.mode == "1":
        image = image.convert("L")
    elif image.mode == "L" and "transparency" in image.info:
        image = image.convert("LA")
    return np.asarray(image).astype(np.uint16) if image.mode.startswith("I") else np.asarray(image)


def _animation(image: Any, frames: int) -> Array:
    mode = "RGBA" if image.has_transparency_data else "RGB"
    planes = []
    for frame in range(frames):
        image.seek(frame)
        planes.append(
            np.asarray(image if image.mode in ("L", "I;16") and image.format != "GIF" else image.convert(mode))
        )
    return np.stack(planes)


def _png_chunks(path: Path) -> list[tuple[bytes, bytes]]:
    """All but the pixels. Pillow checks neither their checksums nor that there are enough of them for the picture."""
    chunks, unpacker, unpacked = [], zlib.decompressobj(), 0
    with path.open("rb") as stream:
        for tag, data in png.Reader(file=stream).chunks():
            if tag == b"IHDR":
                width, height, depth, colour_type = struct.unpack_from(">2I2B", data)
                needed = height * (1 + (width * depth * _SAMPLES[colour_type] + 7) // 8)  # Interlacing takes more.
            if tag != b"IDAT":
                chunks.append((tag, data))
                continue
            for start in range(0, len(data), _PIECE):
                if unpacked < needed:
                    unpacked += len(unpacker.decompress(data[start : start + _PIECE], needed - unpacked))
    if unpacked < needed:
        raise Unreadable(f"the file is cut off or damaged: its data do not fill {sides((height, width))} pixels")
    return chunks


def _png_blocks(chunks: list[tuple[bytes, bytes]], lost: list[str]) -> tuple[Block, ...]:
    """A small last letter is how a chunk says that it stays true when the pixels change."""
    blocks = []
    for tag, data in chunks:
        if tag in _WRITTEN_ANEW or _png_xmp(tag, data):
            continue
        label = "the PNG text" if tag in _TEXT_CHUNKS else f"the PNG chunk {tag.decode('latin-1')}"
        if tag in _COLOUR_CHUNKS or tag[3:].islower():
            blocks.append(Block("PNG", tag, data, label))
        else:
            lost.append(label)
    return tuple(blocks)


def _png_xmp(tag: bytes, data: bytes) -> bytes:
    """The chunk's XMP, which by its standard is not compressed; or nothing."""
    plain = tag == b"iTXt" and data.startswith(_XMP_KEYWORD + b"\0")
    return data[len(_XMP_KEYWORD) + 2 :].split(b"\0", 2)[-1] if plain else b""


def _beyond_pillow(chunks: dict[bytes, bytes]) -> bool:
    """Pillow cuts 16-bit channels to 8, and does not turn a transparent colour into alpha at every depth."""
    depth, colour_type = chunks[b"IHDR"][8:10]
    return (depth == 16 and colour_type != 0) or (b"tRNS" in chunks and colour_type != 3)


def _exact_png(path: Path) -> Array:
    data = path.read_bytes()
    width, height, rows, info = png.Reader(bytes=data).read()
    if "transparent" not in info and not info["interlace"]:
        with suppress(ImportError):  # libpng is far quicker than PyPNG, which is pure Python.
            return np.asarray(import_module("imagecodecs").png_decode(data))
    top = 2 ** info["bitdepth"] - 1
    pixels = np.array([np.asarray(row) for row in rows], dtype=np.uint16 if top > 255 else np.uint8)
    pixels = pixels.reshape(height, width, info["planes"])
    if "transparent" in info:
        opaque = (pixels != np.array(info["transparent"])).any(axis=-1)
        pixels = np.dstack([pixels, opaque.astype(pixels.dtype) * top])
    return pixels * (255 // top) if top < 255 else pixels
