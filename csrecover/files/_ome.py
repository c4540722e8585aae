"""The XML of an OME-TIFF file: what it claims, what it says of the pixels, and its form for new ones."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from ._calibration import Spacing, positive
from ._contents import Contents
from ._guards import Unreadable, pick, sides

_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_SPELLINGS = {"um": "µm", "μm": "µm", "us": "µs", "micron": "µm", "microns": "µm", "inch": "in", "pixels": "pixel"}
_SPELLINGS |= {"sec": "s", "msec": "ms", "hr": "h", "hour": "h", "meter": "m", "nanometer": "nm", "micrometer": "µm"}
_UNITS = re.compile(r"[kdcmµnp]?[ms]|Å|in|ft|pixel|min|h|d")
_TYPES = {"float32": "float", "float64": "double"}
_SPARE_PLANES = 10_000  # tifffile lists all planes that are claimed. Up to here that is quick, and finds the missing.


def file_set(file: Any, path: Path) -> Element | None:
    """The description of the set of files that this is one of, or None. Only planes in the others keep their UUID."""
    if not file.pages or not file.is_ome:
        return None
    own = ElementTree.fromstring(file.ome_metadata)
    root = _full_description(own, path)
    links = [(block, link) for block in root.iterfind(".//{*}TiffData") if (link := block.find("{*}UUID")) is not None]
    if not links:
        return None
    # Some programs give all files one UUID, so the name comes first. The UUID still finds a file that was renamed.
    names = {_file_name(link) for _, link in links}
    here = names & {path.name} or {_file_name(link) for _, link in links if link.text == own.get("UUID")}
    if len(here) != 1:
        here = names if len(names) == 1 and root is own else set()
    for block, link in links:
        if _file_name(link) in here:
            block.remove(link)
        else:
            link.text = link.attrib["FileName"] = _file_name(link)
    root.attrib.pop("UUID", None)
    return root


def _full_description(own: Element, path: Path) -> Element:
    """A file may leave the description to another of the set, or to a companion file of XML alone."""
    pointer = own.find("{*}BinaryOnly")
    if pointer is None or not (holder := path.parent / pointer.get("MetadataFile", "")).is_file():
        return own
    try:
        with tifffile.TiffFile(holder) as file:
            return ElementTree.fromstring(file.ome_metadata or "")
    except tifffile.TiffFileError:
        return ElementTree.parse(holder).getroot()


def _file_name(link: Element) -> str:
    return link.get("FileName") or link.text or ""


def companions(file: Any, path: Path) -> list[Path]:
    root = file_set(file, path)
    if root is None:
        return []
    names = {_file_name(link) for link in root.iterfind(".//{*}TiffData/{*}UUID")}
    pointers = ElementTree.fromstring(file.ome_metadata).iterfind("{*}BinaryOnly")
    return [path.parent / name for name in names | {pointer.get("MetadataFile", "") for pointer in pointers}]


def part_of_set(root: Element, name: str | None, folder: Path) -> str:
    """The description of the image with the number `name` in the set, or else of those with planes in this file."""
    images = _images(root)
    shapes = {str(number): _shape(image) for number, image in enumerate(images, 1)}
    blocks = {key: image.findall("{*}Pixels/{*}TiffData") for key, image in zip(shapes, images, strict=True)}
    own = {key: shapes[key] for key in shapes if any(block.find("{*}UUID") is None for block in blocks[key])}
    if not own:
        raise Unreadable("its OME description lists only other files; give the file its original name again")
    if name is not None or len(set(own.values())) > 1:
        own = {pick(own if name is None else shapes, name, "image"): ""}
    _keep(root, [images[int(key) - 1] for key in own])
    for link in root.iterfind(".//{*}TiffData/{*}UUID"):
        if not (folder / _file_name(link)).is_file():
            raise Unreadable(f"some planes of the image are missing: they lie in {_file_name(link)}, which is not here")
    return ElementTree.tostring(root, encoding="unicode")


def check_found(file: Any) -> None:
    """tifffile passes over an image whose files it cannot read, and may give this file's pages in its place."""
    root = ElementTree.fromstring(file.ome_metadata)
    elsewhere = root.find(".//{*}TiffData/{*}UUID")
    if elsewhere is None:
        return
    try:
        found = sum(series.kind == "ome" for series in file.series)
    except tifffile.TiffFileError:  # Older versions raise instead.
        found = 0
    if found < len(_images(root)):
        raise Unreadable(f"some planes of the image lie in {_file_name(elsewhere)}, which is cut off or damaged")


def _images(root: Element) -> list[Element]:
    return [image for image in root.iterfind("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]


def _shape(image: Element) -> str:
    pixels = next(image.iterfind("{*}Pixels"))
    sizes = [int(pixels.get(f"Size{letter}", 1)) for letter in "TZCYX"]
    return f"{sides([size for size in sizes if size > 1])} {pixels.get('Type', '')}".strip()


def check_claims(file: Any) -> None:
    """Refuse sizes that are far beyond the file, before tifffile takes memory for them."""
    root = ElementTree.fromstring(file.ome_metadata)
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
    images = _images(root)
    if len(images) != count:
        return None
    _keep(root, [images[place] for place in places])
    return root


def _keep(root: Element, wanted: list[Element]) -> None:
    names = {image.get("ID") for image in wanted}
    for parent in list(root.iter()):
        for child in list(parent):
            unwanted = parent is root and child.tag.endswith("}Image") and child not in wanted
            if unwanted or (child.tag.endswith("}ImageRef") and child.get("ID") not in names):
                parent.remove(child)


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


def metadata(contents: Contents, letters: str, description: bytes) -> dict[str, Any]:
    """tifffile's `metadata` for a new description."""
    found: dict[str, Any] = {"axes": letters}
    if description:
        found["Description"] = re.sub(r"[\0-\b\v\f\x0e-\x1f]", " ", description.decode(errors="replace"))
    for letter, (size, unit) in contents.spacing.items():
        if _UNITS.fullmatch(unit := _SPELLINGS.get(unit.lower(), unit)):
            found |= {_STEPS[letter]: size, f"{_STEPS[letter]}Unit": unit}
    return found | ({"Channel": {"Name": list(contents.channel_names)}} if contents.channel_names else {})
