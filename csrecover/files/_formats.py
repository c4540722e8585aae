"""The formats, and how a file's format is told: by its first bytes, checked against its name."""

import gzip
import re
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ._guards import Unreadable
from ._text import decode


class Format(NamedTuple):
    name: str
    module: str  # Has `read` and `write`
    suffixes: tuple[str, ...]
    signature: bytes = rb"(?!)"  # Pattern of the first bytes
    picture: bool = False
    members: bool = False  # Can hold several arrays, so that `read` takes a name

    def codec(self) -> Any:
        return import_module(f".{self.module}", __package__)


PNG = Format("PNG", "_photo", (".png",), rb"\x89PNG\r\n\x1a\n", picture=True)
JPEG = Format("JPEG", "_photo", (".jpg", ".jpeg"), rb"\xff\xd8\xff", picture=True)
TIFF = Format("TIFF", "_tiff", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", picture=True, members=True)
PNM = Format("PNM", "_photo", (".pgm", ".ppm", ".pbm", ".pnm"), rb"P[1-6]\s+(#[^\n]*\n\s*)*\d+ +\d+\s", picture=True)
FITS = Format("FITS", "_fits", (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"), rb"SIMPLE  =", members=True)
MAT = Format("MAT", "_mat", (".mat",), rb".{124}(\0[\1\2]IM|[\1\2]\0MI)", members=True)
WAV = Format("WAV", "_wav", (".wav",), rb"(RIFF|RIFX|RF64)....WAVE")
MARKET = Format("Matrix Market", "_market", (".mtx", ".mtx.gz"))
TABLE = Format("text", "_table", (".csv", ".tsv", ".txt"), members=True)
FORMATS = (
    PNG,
    JPEG,
    TIFF,
    Format("WebP", "_photo", (".webp",), rb"RIFF....WEBP", picture=True),
    Format("BMP", "_photo", (".bmp",), rb"BM....\0\0\0\0", picture=True),
    Format("GIF", "_photo", (".gif",), rb"GIF8[79]a", picture=True),
    PNM,
    FITS,
    Format("NPY", "_numpy", (".npy",), rb"\x93NUMPY"),
    Format("NPZ", "_numpy", (".npz",), rb"PK\x03\x04|PK\x05\x06", members=True),
    MAT,
    WAV,
    MARKET,
    TABLE,
)

# Files that people are likely to try, with what to do instead.
_FOREIGN = {
    rb"\x80[\2-\5]": "it is a Python pickle, which could run code and is never loaded; save the array with numpy.save",
    rb"\xd0\xcf\x11\xe0": "it is an Excel workbook or another Office file; save the sheet as CSV",
    rb"\x89HDF": "it is an HDF5 file that MATLAB did not write; save the array as .npy or .mat",
    rb"....ftyp": "it is a HEIC or AVIF image, or a video; export it as PNG or TIFF",
    rb"%PDF": "it is a PDF document; export the image as PNG or TIFF",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the file itself with git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "it is a web page or XML, perhaps from a failed download",
}
_HEAD = 512


def by_suffix(path: Path) -> Format | None:
    return next((kind for kind in FORMATS if path.name.lower().endswith(kind.suffixes)), None)


def identify(path: Path) -> Format:
    """The format of an existing file. A suffix that names no format, such as .dat, is no obstacle."""
    named, found = by_suffix(path), _by_content(path)
    if (found is None or (found is TABLE and named is not None and named.picture)) and _starts_as_pnm(path):
        found = PNM
    if found is None and named is MAT:
        return MAT  # Version 4 has no signature.
    if found is None:
        wanted = f"not a {named.name} file" if named else "in no format that csrecover reads"
        raise Unreadable(f"the content is {wanted}")
    # Browsers and phones save one kind of picture under another's suffix, and every viewer opens them.
    harmless = named is not None and ((named.picture and found.picture) or (named is TABLE and found is MARKET))
    if named not in (None, found) and not harmless:
        assert named is not None
        raise Unreadable(f"the content is {found.name}, not {named.name}; its usual suffix is {found.suffixes[0]}")
    return found


def _starts_as_pnm(path: Path) -> bool:
    """A header with a number on each line looks like a column named P2, so it counts only where no table is likely."""
    with path.open("rb") as stream:
        return re.match(rb"P[1-6]\s+[#\d]", stream.read(_HEAD)) is not None


def _by_content(path: Path) -> Format | None:
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    if zipped := head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unzipped:
            head = unzipped.read(_HEAD)
    if not head:
        raise Unreadable("the file is empty")
    for kind in FORMATS:
        if re.match(kind.signature, head, re.DOTALL):
            if zipped and kind is not FITS:
                raise Unreadable(f"the content is gzipped {kind.name}; unpack it first")
            return kind
    for signature, advice in _FOREIGN.items():
        if re.match(signature, head, re.DOTALL):
            raise Unreadable(advice)
    text = decode(head)
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        return None
    return MARKET if re.match(r"(```.*)?\s*%%?matrixmarket", text, re.IGNORECASE) else TABLE
