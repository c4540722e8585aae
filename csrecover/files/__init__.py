"""Reading and writing images and arrays. Each format has a module, and a library that does the decoding."""

from ._read import read_array, read_image
from ._write import write_array, write_image

__all__ = ["read_array", "read_image", "write_array", "write_image"]
