"""ImageJ's description of a TIFF file."""

import re
from typing import Any

import numpy as np

from .._checks import Array
from ._calibration import Spacing, positive, spacing_of
from ._contents import Contents

DISPLAY_RANGES = ("min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit")  # true only of the old units
PER_PLANE = ("Labels", "LUTs", "Ranges", "ROI", "Overlays", "order")  # true only of the old shape
_DERIVED = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "axes")
_BINARY = ("Info", "Labels", "Properties")  # text that is stored in a tag of its own, as UTF-16
_GRADUAL = 0.04  # the usual step between a scale's colours is below this share of the brightest
_TURNS = 0.1  # the share of its entries at which red, green or blue may turn back


def kept(metadata: dict[str, Any]) -> dict[str, Any]:
    """All that tifffile does not work out from the array."""
    return {key: value for key, value in metadata.items() if key not in _DERIVED}


def spacing(metadata: dict[str, Any], resolution: tuple[Any, ...], orientation: object) -> Spacing:
    steps: Spacing = {}
    if unit := _unescaped(metadata.get("unit", "")):
        steps = spacing_of(resolution, unit, orientation)
        if "Y" in steps and "yunit" in metadata:
            steps["Y"] = steps["Y"][0], _unescaped(metadata["yunit"])
    if depth := positive(metadata.get("spacing", 1 if unit and metadata.get("slices", 1) > 1 else None)):
        steps["Z"] = depth, _unescaped(metadata.get("zunit", unit or "pixel"))
    if interval := positive(metadata.get("finterval")):
        steps["T"] = interval, _unescaped(metadata.get("tunit", "s"))
    return steps


def channel_names(metadata: dict[str, Any]) -> tuple[str, ...]:
    """ImageJ labels planes. The labels name the channels if every position repeats them."""
    labels, count = metadata.get("Labels"), metadata.get("channels", 1)
    if not isinstance(labels, list) or count < 2 or labels != labels[:count] * (len(labels) // count):
        return ()
    return tuple(labels[:count])


def shows_intensities(table: Array | None, pixels: Array) -> bool:
    """Whether a colour table is a gradual scale, such as Green or Fire, and not the palette of a colour picture."""
    if table is None or table.shape != (3, 256):
        return False
    used = max(int(pixels.max()), 1) + 1 if pixels.dtype == np.uint8 else 256
    steps = np.diff(table[:, :used].astype(float))
    turns = np.count_nonzero((steps[:, 1:] * steps[:, :-1] < 0).any(axis=0))
    return bool(np.median(np.abs(steps).max(axis=0)) < _GRADUAL * table.max() and turns < _TURNS * used)


def holds(contents: Contents, letters: str) -> bool:
    """Whether ImageJ has a type and axes for the array. `letters` are in the file's order."""
    dtype = contents.array.dtype
    if "S" in letters:
        typed = dtype == "u1" and contents.array.shape[-1] == 3 + contents.alpha
    else:
        typed = dtype.name in ("uint8", "uint16", "int16", "float32")
    return typed and bool(re.fullmatch("[TZC]*YXS?", letters)) and len(set(letters)) == len(letters)


def arguments(contents: Contents, shape: tuple[int, ...], letters: str) -> tuple[tuple[int, ...], dict[str, Any]]:
    """The shape to give the stored planes, and tifffile's `metadata`. The planes stay in their order."""
    assert contents.tiff is not None
    sizes = dict(zip(letters, shape, strict=True))
    standard = "".join(letter for letter in "TZCYXS" if letter in letters)
    metadata = {
        key: _escaped(value) if isinstance(value, str) and key not in _BINARY else value
        for key, value in contents.tiff.metadata.items()
        if key != "order" and key.isascii()
    }
    if standard != letters:
        stack = letters[: letters.index("Y")]
        metadata["order"] = (stack[::-1] + "".join(letter for letter in "CZT" if letter not in stack)).lower()
    elif contents.channel_names and "Labels" not in metadata:
        metadata["Labels"] = list(contents.channel_names) * (sizes.get("T", 1) * sizes.get("Z", 1))
    return tuple(sizes[letter] for letter in standard), metadata | {"axes": standard}


def _escaped(text: str) -> str:
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text)


def _unescaped(text: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(text))
