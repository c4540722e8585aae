"""What a FITS header says: its inherited cards, the kinds of its axes, and the extensions that it refers to."""

import re
from collections.abc import Sequence
from typing import Any

from ._axes import unnamed

DISTORTION_TABLES = ("WCSDVARR", "D2IMARR")
# Cards that describe the stored numbers or the rest of the file, and would be false of a new one.
STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM", "INHERIT", "NEXTEND")
# Cards that tie the values to a unit, and would be false of rescaled ones.
_UNITS = ("BUNIT", "PHOTFLAM", "PHOTFNU", "MAGZERO", "MAGZP", "MAGZPT", "ZEROPT", "SATURATE", "EGAIN")
_NO_MOSAIC = ("", "NONE", "MONO", "INVALID", "FALSE", "N/A", "0")
_COMMENTARY = ("HISTORY", "COMMENT", "")
_KINDS = {  # by CTYPE, up to its first hyphen or bracket
    "C": r"RGB.?|COLOU?RS?|CHANNELS?",
    "T": r"TIME|UTC|TAI|TT|TDB|TCG|TCB|UT1?|GPS|M?JD|EPOCH|FRAMES?",
    "N": r"FREQ\w*|ENER\w*|WAV\w*|AWAV|LAMBDA|VRAD|VOPT|ZOPT|VELO\w*|FELO|BETA|STOKES|BAND|FILTER|SPECTR\w*|IMAGES",
    "Z": r"Z|DEPTH",
}
_TYPE_NAMES = {"T": "TIME", "N": "IMAGES", "Z": "Z", "C": "CHANNEL"}


def inherits(unit: Any, primary: Any) -> bool:
    """Whether the primary cards hold for an extension: if it says so, or if they describe no other data."""
    return bool(unit.header.get("INHERIT", not primary.shape))


def inherited(unit: Any, primary: Any) -> Any:
    """The unit's header with the primary cards that hold for it."""
    header = unit.header.copy(strip=True)
    if unit is not primary and inherits(unit, primary):
        own = set(header)
        for card in primary.header.copy(strip=True).cards:
            if card.keyword in _COMMENTARY or card.keyword not in (*own, *STALE, "EXTNAME", "EXTVER"):
                header.append(card, bottom=True)
    return header


def states_units(header: Any) -> bool:
    return header is not None and any(key in header for key in _UNITS)


def mosaic_of(header: Any) -> str:
    """The pattern of a one-shot-colour camera's filters, or nothing."""
    colour_type = _text(header, "COLORTYP")  # Some programs have the pattern here, and others a code of their own.
    pattern = _text(header, "BAYERPAT") or (colour_type if sorted(colour_type) == sorted("RGGB") else "")
    return "" if pattern in _NO_MOSAIC else pattern


def needed_extensions(header: Any) -> set[str]:
    """The names of the extensions that the world coordinates need: distortions, and axes given by a table."""
    names = {str(header[key]).upper() for key in header if re.fullmatch(r"PS\d+_0[A-Z]?", key)}
    distorted = any(re.match(r"C[PQ]DIS\d|D2IM|AXISCORR", key) for key in header)
    return names | set(DISTORTION_TABLES) if distorted else names


def axes_of(header: Any, shape: Sequence[int]) -> str | None:
    """The letters of a cube's axes, if its header names any."""
    if len(shape) < 3:
        return None
    types = [re.split(r"[-(\s]", _text(header, f"CTYPE{number}"))[0] for number in range(len(shape), 0, -1)]
    found = [next((letter for letter, names in _KINDS.items() if re.fullmatch(names, name)), "") for name in types]
    if not any(found) or found.count("") < 2 or found.count("C") > 1:
        return None
    rest = iter(unnamed(found.count(""), False))
    return "".join(letter or next(rest) for letter in found)


def is_colour_cube(header: Any, shape: Sequence[int]) -> bool:
    """Colour cameras write three planes, and mostly leave that axis unnamed."""
    return len(shape) == 3 and shape[0] == 3 and min(shape[1:]) > 4 and not _text(header, "CTYPE3")


def name_axes(header: Any, axes: str) -> None:
    """State the axes that the header leaves unnamed."""
    if axes == "QYX":  # It would be taken for something else.
        axes = "ZYX"
    for number, letter in enumerate(reversed(axes), 1):
        if letter in _TYPE_NAMES and f"CTYPE{number}" not in header:
            header[f"CTYPE{number}"] = _TYPE_NAMES[letter]


def _text(header: Any, key: str) -> str:
    try:
        return str(header.get(key, "")).strip().upper()
    except Exception:  # Astropy's VerifyError, for a card that cannot be parsed
        return ""
