"""Writing TIFF through tifffile: as ImageJ, OME or plain TIFF, whichever the source was."""

import math
import warnings
from typing import IO, Any

import numpy as np
import tifffile

from . import _exif, _imagej, _ome
from ._axes import unnamed
from ._calibration import dots_per_inch
from ._contents import Contents, TiffStyle

_INCH = 2  # as a value of the tag ResolutionUnit


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    style = contents.tiff or TiffStyle()
    letters = _letters(contents, style)
    pixels = np.moveaxis(contents.array, -1, style.channel_place)
    count = pixels.shape[-1] if letters.endswith("S") else 1
    colour = count - contents.alpha == 3
    extras = ["unspecified"] * (count - (3 if colour else 1) - contents.alpha) + ["unassalpha"] * contents.alpha
    options: dict[str, Any] = {
        "photometric": "rgb" if colour else "minisblack",
        "planarconfig": "contig" if count > 1 else None,
        "extrasamples": extras if extras and count > 1 else None,
        "iccprofile": contents.profile,
    }
    if style.resolution is not None:
        options |= {"resolution": style.resolution[:2], "resolutionunit": style.resolution[2]}
    elif dpi := dots_per_inch(contents.spacing):
        options |= {"resolution": dpi, "resolutionunit": _INCH}

    flavour = "ome" if suffix == ".ome.tif" else style.flavour
    named = letters if "Z" in letters else letters.replace("I", "Q").replace("Q", "Z", 1)  # A lone stack is a volume.
    if style.xml is not None:
        pages = math.prod(pixels.shape[: letters.index("Y")])
        options |= {"description": _ome.rewritten(style.xml, pixels.dtype, pages), "metadata": None}
    elif flavour == "imagej" and _imagej.holds(contents, named):
        shape, metadata = _imagej.arguments(contents, pixels.shape, named)
        pixels, options = pixels.reshape(shape), options | {"imagej": True, "metadata": metadata}
        if style.colour_table is not None and not contents.channels and pixels.dtype != np.int16:
            options |= {"colormap": style.colour_table, "photometric": "palette" if pixels.itemsize == 1 else None}
    elif flavour != "plain" and _ome.holds(named, pixels.shape):  # OME has the types that ImageJ lacks.
        options |= {"ome": True, "metadata": _ome.metadata(contents, named)}
    else:
        if flavour != "plain":
            warnings.warn(f"neither ImageJ nor OME has the axes {letters}, so the file is a plain TIFF", stacklevel=5)
        own = style.metadata if style.flavour == "plain" else {}
        options["metadata"] = own | ({"axes": letters} if set(letters) - set("QIYXS") else {})

    exif = _exif.for_tiff(contents)
    tifffile.imwrite(stream, pixels, extratags=exif.tags(), **options)
    exif.append(stream)


def _letters(contents: Contents, style: TiffStyle) -> str:
    """tifffile's letters for the axes, in the order in which they are stored."""
    axes = contents.axes or unnamed(contents.array.ndim, bool(contents.channels))
    letters = style.letters or axes.replace("N", "R").replace("C", "S" if style.channel_place == -1 else "C")
    place = style.channel_place
    return letters if place == -1 else letters[:place] + letters[-1] + letters[place:-1]
