"""The one way in which loops are compiled."""

import gc
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

# Sums may be reordered so that loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_DATA_NAME = re.compile(r"[-\w.]+\.nbc")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, free of the GIL, and cache it on disk where that is possible.

    Loops never use Numba's own threads: its fallback threading layer aborts the process when two Python
    threads enter it at once.
    """
    loop: Any = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    with suppress(RuntimeError):  # Neither the installation nor the user's cache folder is writable.
        loop._cache = _Cache(function)
    loop.compile = _without_collection()(loop.compile)
    return loop


@contextmanager
def _without_collection() -> Iterator[None]:
    """Numba makes so many lasting objects that searching them for cycles would add a tenth to a first call."""
    if not gc.isenabled():  # by the user, or by another thread that will enable it
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


class _Cache(FunctionCache):
    """What ``cache=True`` sets up, on checked files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = f"{self._impl.filename_base}.checked", self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk costs the next run some time, and this one nothing.
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Cache files in which damage counts as absence, so that the loop is compiled and saved again.

    Machine code is saved with a digest, since running a damaged copy could crash or compute nonsense. It is also saved
    with its key, since two processes that compile for different types at once may choose the same file.
    """

    def save(self, key: Any, data: Any) -> None:
        payload = self._dump((key, data))
        super().save(key, (sha256(payload).digest(), payload))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            digest, payload = super().load(key)
            if sha256(payload).digest() == digest:
                saved_key, data = pickle.loads(payload)
                return data if saved_key == key else None
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            index = super()._load_index()
            return {key: name for key, name in index.items() if _DATA_NAME.fullmatch(name)}
        return {}
