"""The value of ``--psf``: a specification such as ``motion:15,30``, or a file."""

import math
import re
from dataclasses import dataclass
from typing import Any

from .. import psf
from .._checks import Array
from ..files._read import load_dense, split_name
from ..imaging._layout import check_kernel

_USAGE = {"gaussian": "gaussian:1.6", "box": "box:9", "disk": "disk:4", "motion": "motion:15,30"}
_MOST_NUMBERS = {"gaussian": 3, "box": 3, "disk": 1, "motion": 2}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_MAX_ENTRIES = psf._MAX_ENTRIES


@dataclass(frozen=True, eq=False)
class Kernel:
    """A blur whose number of axes may depend on the image: ``gaussian:2`` suits a signal and a volume too."""

    array: Array | None = None
    family: str = ""
    numbers: tuple[float, ...] = ()

    def of(self, ndim: int) -> Array:
        """The kernel, with `ndim` axes if it is free to choose."""
        if self.array is not None:
            return self.array.ravel() if ndim == 1 and self.array.size == max(self.array.shape) else self.array
        make = getattr(psf, self.family)
        if self.family in ("disk", "motion"):
            return make(*self.numbers)
        return make(self.numbers[0], ndim=min(ndim, 3)) if len(self.numbers) == 1 else make(self.numbers)


def parse(text: str) -> Kernel:
    """A specification. Whatever is wrong with it, the error is a ValueError."""
    family, _, rest = (part.strip().lower() for part in text.partition(":"))
    if family not in _USAGE:
        raise ValueError(f"--psf {text!r} is neither a file nor a blur such as {', '.join(_USAGE.values())}")
    words = [word.strip() for word in rest.split(",")]
    if len(words) > _MOST_NUMBERS[family] or not all(map(_NUMBER.fullmatch, words)):
        raise ValueError(f"--psf {text!r} should look like {_USAGE[family]}")
    kernel = Kernel(family=family, numbers=tuple(map(float, words)))
    try:
        kernel.of(1)  # The cheapest kernel that checks the numbers
    except (ValueError, TypeError) as error:
        raise ValueError(f"--psf {text!r}: {error}") from None
    return kernel


def load_kernel(text: str, prepare: bool, hints: dict[str, Any]) -> Kernel:
    if not split_name(text)[0].is_file():
        if prepare:
            raise ValueError(f"--prepare-psf is for a measured kernel, but {text!r} is not a file")
        return parse(text)
    contents = load_dense(text, **hints)
    array = contents.array
    if contents.channels:
        colours = array[..., :-1] if contents.alpha else array
        if (colours != colours[..., :1]).any() or (contents.alpha and array[..., -1].min() != array[..., -1].max()):
            raise ValueError(f"{text}: a kernel must be grey and opaque, as one blur serves all channels")
        array = colours[..., 0]
    if math.prod(array.shape) > _MAX_ENTRIES:
        raise ValueError(f"{text}: a kernel of shape {array.shape} is over the limit of {_MAX_ENTRIES:,} entries")
    try:
        array = psf.prepare(array) if prepare else array
        check_kernel(array)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{text}: {error}") from None
    return Kernel(array)
