"""The XML of an OME-TIFF file: what it claims, what it says of the pixels, and its form for new ones."""

import math
import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ._calibration import Spacing, positive
from ._contents import Contents
from ._guards import Unreadable, sides

_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_SPELLINGS = {"um": "µm", "μm": "µm", "us": "µs", "micron": "µm", "microns": "µm", "inch": "in", "pixels": "pixel"}
_SPELLINGS |= {"sec": "s", "msec": "ms", "hr": "h", "hour": "h", "meter": "m", "nanometer": "nm", "micrometer": "µm"}
_UNITS = re.compile(r"[kdcmµnp]?[ms]|Å|in|ft|pixel|min|h|d")
_TYPES = {"float32": "float", "float64": "double"}
_SPARE_PLANES = 10_000  # tifffile lists all planes that are claimed. Up to here that is quick, and finds the missing.


def check_claims(file: Any) -> None:
    """Refuse sizes that are far beyond the file, before tifffile takes memory for them."""
    try:
        root = ElementTree.fromstring(file.ome_metadata)
    except ElementTree.ParseError:
        return  # tifffile reports it.
    planes, largest = 0.0, (0.0, "")
    for pixels in root.iterfind(".//{*}Pixels"):
        blocks, shape = pixels.findall("{*}TiffData"), [int(pixels.get(f"Size{letter}", 1)) for letter in "TZCYX"]
        if not blocks:
            continue
        first = int(blocks[0].get("IFD", 0))
        page = file.pages[first if 0 < first < len(file.pages) else 0]
        counted = sum(int(block.get("PlaneCount", block.get("NumPlanes", 1))) for block in blocks)
        count = max(math.prod(shape[:3]), math.prod(shape) // max(page.size, 1), counted)
        planes, largest = planes + count, max(largest, (count, sides(shape)))
    for along in (element for element in root.iter() if "}ModuloAlong" in element.tag and "End" in element.attrib):
        planes += abs(float(along.attrib["End"]) - float(along.get("Start", 0))) / (positive(along.get("Step")) or 1)
    files = len({name.get("FileName") for name in root.iterfind(".//{*}TiffData/{*}UUID")}) or 1
    if planes > _SPARE_PLANES and planes > _SPARE_PLANES + 4 * files * len(file.pages):  # A page may be RGBA.
        raise Unreadable(
            f"its OME description claims {planes:,.0f} planes ({largest[1]}), and the file has {len(file.pages):,}"
        )


def chosen(xml: str, places: list[int], count: int) -> Element | None:
    """The description of only the images at `places`, of the `count` that tifffile found; None if they differ."""
    root = ElementTree.fromstring(xml)
    images = [image for image in root.iterfind("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]
    if len(images) != count:
        return None
    wanted = [images[place] for place in places]
    names = {image.get("ID") for image in wanted}
    for parent in list(root.iter()):
        for child in list(parent):
            unwanted = parent is root and child.tag.endswith("}Image") and child not in wanted
            if unwanted or (child.tag.endswith("}ImageRef") and child.get("ID") not in names):
                parent.remove(child)
    return root


def spacing(root: Element) -> Spacing:
    pixels = next(root.iterfind("{*}Image/{*}Pixels"))
    steps = ((letter, positive(pixels.get(key)), pixels.get(f"{key}Unit")) for letter, key in _STEPS.items())
    return {letter: (size, unit or ("s" if letter == "T" else "µm")) for letter, size, unit in steps if size}


def channel_names(root: Element) -> tuple[str, ...]:
    pixels = next(root.iterfind("{*}Image/{*}Pixels"))
    names = tuple(channel.get("Name", "") for channel in pixels.iterfind("{*}Channel"))
    return names if any(names) else ()


def rewritten(xml: str, dtype: np.dtype[Any], pages: int) -> bytes:
    """The description, for a file of its own whose `pages` hold its images one after another."""
    root = ElementTree.fromstring(xml)
    root.attrib.pop("UUID", None)  # It names the source file.
    images = root.findall("{*}Image/{*}Pixels")
    for number, pixels in enumerate(images):
        for key in ("SignificantBits", "BigEndian", "Interleaved"):
            pixels.attrib.pop(key, None)
        pixels.set("PixelType" if "PixelType" in pixels.attrib else "Type", _TYPES.get(dtype.name, dtype.name))
        first, *others = pixels.findall("{*}TiffData")
        spare = set(others)
        pixels[:] = [child for child in pixels if child not in spare]
        first.clear()
        first.attrib = {"IFD": str(number * pages // len(images)), "PlaneCount": str(pages // len(images))}
    namespace = root.tag[: root.tag.find("}") + 1]
    if namespace:  # Readers look for the tag <OME>, without a prefix.
        _unprefixed(root, namespace)
        root.set("xmlns", namespace[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="unicode").encode()


def _unprefixed(element: Element, namespace: str) -> None:
    element.tag = element.tag.removeprefix(namespace)
    for child in element:
        _unprefixed(child, namespace)


def holds(letters: str, shape: tuple[int, ...]) -> bool:
    """Whether OME has these axes, which are in the file's order. It forgets an axis of one entry."""
    stack = letters[: letters.find("Y")]
    named = re.fullmatch("[TZC]*YXS?", letters) and len(set(letters)) == len(letters)
    return bool(named) and 1 not in shape[: len(stack)]


def metadata(contents: Contents, letters: str) -> dict[str, Any]:
    """tifffile's `metadata` for a new description."""
    found: dict[str, Any] = {"axes": letters}
    for letter, (size, unit) in contents.spacing.items():
        if _UNITS.fullmatch(unit := _SPELLINGS.get(unit.lower(), unit)):
            found |= {_STEPS[letter]: size, f"{_STEPS[letter]}Unit": unit}
    return found | ({"Channel": {"Name": list(contents.channel_names)}} if contents.channel_names else {})
