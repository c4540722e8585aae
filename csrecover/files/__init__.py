"""Reading and writing images and arrays. Each format has a module, and a library that does the decoding."""

from ._info import read_info
from ._read import read_array, read_image
from ._write import write_array, write_image

__all__ = ["read_array", "read_image", "read_info", "write_array", "write_image"]
