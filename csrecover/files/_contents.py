"""What a reader returns and a writer takes: the numbers, and what the file says about them."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Contents:
    array: Any  # A NumPy array, or a SciPy sparse one
    channels: bool | None = None  # Whether the last axis holds channels; None where the format does not say
    alpha: bool = False  # Whether the last channel is opacity
    padded: bool = False  # The format has no 1-D arrays, so a single row or column may stand for a vector
    profile: bytes | None = None  # ICC colour profile
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()  # PNG's other ways to state a colour space
    fits_header: Any = None
    rate: int | None = None  # Samples per second
    camera: bool = False  # Whether its EXIF data name a camera or an exposure
    note: str = ""  # A conversion made in reading that a report should mention

    def flattened(self) -> Any:
        """The array, as 1-D if it is a vector that the format had to store as a row or a column."""
        vector = self.padded and self.array.ndim == 2 and 1 in self.array.shape
        return self.array.ravel() if vector and not hasattr(self.array, "nnz") else self.array
