"""What a reader returns and a writer takes: the numbers, and what the file says about them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

OME_DESCRIPTION = "the OME description"  # `TiffStyle.xml`, for a report


class Block(NamedTuple):
    """Metadata that only a file of the same format can take, and that is copied as it is."""

    format: str
    code: bytes  # The name of a PNG or WAV chunk, or a JPEG segment's marker
    data: bytes
    label: str  # For a report that it was left out


@dataclass(frozen=True, eq=False)
class TiffStyle:
    """How a TIFF file was laid out and described, for writing another like it."""

    flavour: str = "plain"  # or "imagej" or "ome"
    letters: str = ""  # tifffile's names for the axes, in the array's order; S is for the samples of a pixel
    channel_place: int = -1  # Where the array's last axis stands in the file
    resolution: tuple[Any, Any, int] | None = None  # The tags for X and Y, and their unit
    metadata: dict[str, Any] = field(default_factory=dict)  # ImageJ's, or tifffile's own
    xml: str | None = None  # OME's, as long as it is true of the array
    colour_table: Any = None  # ImageJ's, through which it shows intensities
    inverted: bool = False  # Whether zero is shown as white, though the values are as stored

    @property
    def label(self) -> str:
        """`metadata`, for a report."""
        return "the ImageJ description" if self.flavour == "imagej" else "the TIFF description"


@dataclass(frozen=True, eq=False)
class Contents:
    array: Any  # A NumPy array, or a SciPy sparse one
    channels: bool | None = None  # Whether the last axis holds channels; None where the format does not say
    alpha: bool = False  # Whether the last channel is opacity
    padded: bool = False  # The format has no 1-D arrays, so a single row or column may stand for a vector
    profile: bytes | None = None  # ICC colour profile
    axes: str | None = None  # A letter of `_axes.MEANINGS` for each axis; None where the format does not say
    guessed: bool = False  # Whether `axes` rests on the shape alone
    spacing: dict[str, tuple[float, str]] = field(default_factory=dict)  # The step along an axis, and its unit
    channel_names: tuple[str, ...] = ()
    white: int | None = None  # The top of the scale, where the file states one below that of its type
    tags: dict[int, Any] = field(default_factory=dict)  # Of TIFF or EXIF, as `_tags` reads them
    xmp: bytes = b""
    blocks: tuple[Block, ...] = ()
    lost: tuple[str, ...] = ()  # What the file says and a new one cannot, for a report
    missing: float | None = None  # The value of a pixel that has no data; it may be NaN
    mosaic: str = ""  # The pattern of the colour filters, which holds unless the array has channels
    scaling: tuple[float, float] | None = None  # For writing: a level stands for scaling[0] · level + scaling[1]
    tiff: TiffStyle | None = None
    fits_header: Any = None
    fits_extensions: tuple[Any, ...] = ()  # The tables that the header's world coordinates refer to
    history: str = ""  # What was done to the pixels, for a format that keeps a log
    rate: int | None = None  # Samples per second
    camera: bool = False  # Whether its EXIF data name a camera or an exposure
    note: str = ""  # A conversion made in reading that a report should mention
    intensities: "Contents | None" = None  # What was measured, where `array` has the colours that it is shown in

    def flattened(self) -> Any:
        """The array, as 1-D if it is a vector that the format had to store as a row or a column."""
        vector = self.padded and self.array.ndim == 2 and 1 in self.array.shape
        return self.array.ravel() if vector and not hasattr(self.array, "nnz") else self.array
