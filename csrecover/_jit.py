"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, free of the GIL, and cache it on disk where that is possible.

    Loops never use Numba's own threads: its fallback threading layer aborts the process when two Python
    threads enter it at once.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(**options)(function)
