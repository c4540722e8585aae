"""The one way in which loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from ._collector import without_collection
from ._jit_cache import Cache, InPlaceCache

# Sums may be reordered so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, free of the GIL, and cache it on disk where that is possible.

    Loops never use Numba's own threads: its fallback threading layer aborts the process when two Python
    threads enter it at once.
    """
    return _compile(function, Cache)


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """`compiled` for a loop that neither makes nor returns an array, and has no array expressions.

    Without reference counts it compiles sooner, and a call costs half as much.
    """
    return _compile(function, InPlaceCache, _nrt=False, no_rewrites=True)


def _compile(function: Callable[..., Any], cache: type[Cache], **options: Any) -> Callable[..., Any]:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    loop: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # Neither the installation nor the user's cache folder is writable.
        loop._cache = cache(function)
    loop.compile = without_collection()(loop.compile)
    return loop
