"""Sharing one solve between cores. Each solve has threads of its own, so concurrent calls share nothing."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_THREADS = 8  # beyond this the passes wait for memory, and tiles in flight take too much of it


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)


class Team:
    """The calling thread and ``size − 1`` others. Use it as a context manager, so that they end."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1) if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        if self._pool is None:
            return [function(item) for item in items]
        others = [self._pool.submit(function, item) for item in items[1:]]
        return [function(items[0]), *(future.result() for future in others)]
