"""WAV files through SciPy, as floats from −1 to 1."""

import struct
import warnings
from io import BytesIO
from pathlib import Path
from typing import IO

import numpy as np
from scipy.io import wavfile

from .._checks import Array
from ._contents import Contents
from ._guards import cut_off, limit_values

_OPEN_ENDED = 0x7FFF0000  # Programs that write to a pipe put a length from here upwards.
_HEAD = 36  # bytes, up to the end of RF64's lengths
_NATIVE = (np.uint8, np.int16, np.int32)


def read(path: Path, kind: str, name: str | None) -> Contents:
    size = path.stat().st_size
    with path.open("rb") as stream:
        stated = _stated_size(stream.read(_HEAD).ljust(_HEAD, b"\0"))
    if size + 1 < stated:  # Some writers count a last byte of padding and leave it out.
        raise cut_off(stated, size)
    limit_values([size // 2])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # About tags and cue points
        # From a real file, SciPy would first take as much memory as the length of a chunk claims.
        rate, samples = wavfile.read(BytesIO(path.read_bytes()))
    return Contents(_scaled(samples), channels=samples.ndim == 2, rate=rate)


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    """Integers of up to 32 bits span their type, as they do in a WAV file. Wider ones are plain numbers."""
    samples = contents.array
    if contents.rate is None:
        raise ValueError("a WAV file needs a sample rate, and none is known; give one, or choose another format")
    if samples.dtype.kind == "c" or samples.ndim not in (1, 2):
        raise ValueError(f"WAV holds real samples in one column a channel, not {samples.dtype} of {samples.shape}")
    if samples.dtype.kind in "iu" and samples.itemsize > 4:
        if samples.min() < -1 or samples.max() > 1:
            warnings.warn(
                f"samples of {samples.dtype} have no full scale, and are written as floats beyond −1 to 1, which "
                "players clip; convert them to int16 or int32, or divide them by their full scale",
                stacklevel=4,
            )
    elif samples.dtype not in _NATIVE:
        samples = _scaled(samples)
    wavfile.write(stream, contents.rate, samples if samples.dtype in _NATIVE else samples.astype(np.float32))


def _stated_size(head: bytes) -> int:
    """The least size of the file by its header, or 0 if that leaves it open."""
    if head.startswith(b"RF64") and head[12:16] == b"ds64":
        whole, samples = struct.unpack_from("<2Q", head, 20)
        return int(max(8 + whole, _HEAD + samples))
    stated = 8 + int.from_bytes(head[4:8], "big" if head.startswith(b"RIFX") else "little")
    return stated if stated < _OPEN_ENDED else 0


def _scaled(samples: Array) -> Array:
    """Integers as floats from −1 to 1. SciPy puts 24 bits at the top of 32."""
    if samples.dtype.kind not in "iu":
        return samples
    return samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
