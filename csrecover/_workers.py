"""How many threads a call may use: its `workers`, or else what the machine and the environment allow."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from ._blas import blas_limit
from ._checks import integer

_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_LIMIT: ContextVar[int | None] = ContextVar("workers", default=None)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_threads() -> int:
    """The limit of the call that this thread is in. A new thread does not inherit it."""
    return _LIMIT.get() or min([usable_cores(), *_environment_limits()])


def is_rationed() -> bool:
    """Whether some cores are off limits. If none is, a thread too many takes nothing from anyone."""
    return allowed_threads() < usable_cores()


def check_workers(workers: Any) -> int | None:
    """As in `scipy.fft`, a negative number counts back from all cores, which are −1."""
    if workers is None:
        return None
    count = integer("workers", workers, minimum=-usable_cores())
    if count == 0:
        raise ValueError("workers must not be 0; give 1 for a single thread, or -1 for all cores")
    return count


@contextmanager
def thread_limit(workers: int | None) -> Iterator[None]:
    """Hold our own pools, `scipy.fft` and BLAS to a checked `workers`. None keeps the limit that is in force."""
    cores = usable_cores()
    if workers is None:
        threads = allowed_threads()
    else:  # A Dask task may run on fewer cores than `workers` was checked against.
        threads = min(workers, cores) if workers > 0 else max(1, cores + 1 + workers)
    with ExitStack() as stack:
        stack.callback(_LIMIT.reset, _LIMIT.set(threads))
        if threads < cores:
            stack.enter_context(blas_limit(threads))
            # Its default is one thread, which no caller can have raised before it was fully imported.
            fft = sys.modules.get("scipy.fft")
            if fft is not None and hasattr(fft, "set_workers") and fft.get_workers() > threads:
                stack.enter_context(fft.set_workers(threads))
        yield


def _environment_limits() -> Iterator[int]:
    for name in _VARIABLES:
        outermost = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP takes a number for each nested level.
        if outermost.isdecimal() and int(outermost) > 0:
            yield int(outermost)
