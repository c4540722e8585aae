"""Keeping BLAS to one thread where its calls are short.

Its threads wait for each other by spinning. If another program has a core, each call then lasts a time slice of the
scheduler, some milliseconds, however little work it holds.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

_HOLDER = Lock()


@contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """The limit is the whole process's, so one caller holds it at a time, and puts back what it found.

    Others that come meanwhile neither wait nor touch it: they would take its 1 for the user's setting.
    """
    if not (wanted and _HOLDER.acquire(blocking=False)):
        yield
        return
    limited = []
    try:
        for library in _libraries().lib_controllers:  # `limit` would describe each of them too, which takes longer.
            if (threads := library.get_num_threads()) not in (1, None):
                limited.append((library, threads))
                library.set_num_threads(1)
        yield
    finally:
        try:
            for library, threads in reversed(limited):
                library.set_num_threads(threads)
        finally:
            _HOLDER.release()


@cache
def _libraries() -> Any:
    """Finding them takes milliseconds."""
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
