"""Keeping compiled loops on disk, safe from damage."""

import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_DATA_NAME = re.compile(r"[-\w.]+\.nbc")


class Cache(FunctionCache):
    """What ``cache=True`` sets up, on checked files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = f"{self._impl.filename_base}.checked", self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk costs the next run some time, and this one nothing.
            super().save_overload(sig, data)


class InPlaceCache(Cache):
    """Loads without first importing all of Numba's implementations, a fifth of a second that only compiling needs."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return self._load_overload(sig, target_context)
        return None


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
