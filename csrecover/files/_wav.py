"""WAV files through SciPy, as floats from −1 to 1."""

import warnings
from pathlib import Path
from typing import IO

import numpy as np
from scipy.io import wavfile

from ._contents import Contents
from ._guards import cut_off, limit_values

_OPEN_ENDED = 0x7FFF0000  # Programs that write to a pipe put a length from here upwards.


def read(path: Path, kind: str, name: str | None) -> Contents:
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(36)
        order = "big" if head.startswith(b"RIFX") else "little"
        stated = 8 + int.from_bytes(head[4:8], order)  # type: ignore[arg-type]
        if size + 1 < stated < _OPEN_ENDED:  # Some writers count a last byte of padding and leave it out.
            raise cut_off(stated, size)
        limit_values([size // 2])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # About tags and cue points
        rate, samples = wavfile.read(path)
    if samples.dtype.kind == "u":
        samples = samples / 128 - 1
    elif samples.dtype.kind == "i":  # SciPy puts 24 bits at the top of 32.
        samples = samples / 2.0 ** (8 * samples.itemsize - 1)
    return Contents(samples, channels=samples.ndim == 2, rate=rate)


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    samples = contents.array
    if contents.rate is None:
        raise ValueError("a WAV file needs a sample rate, and none is known; give one, or choose another format")
    if samples.dtype.kind == "c" or samples.ndim not in (1, 2):
        raise ValueError(f"WAV holds real samples in one column a channel, not {samples.dtype} of {samples.shape}")
    wavfile.write(stream, contents.rate, samples if samples.dtype == np.int16 else samples.astype(np.float32))
