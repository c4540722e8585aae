"""Sharing one solve between cores. Each solve has threads of its own, so concurrent calls share nothing."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..._workers import allowed_threads, is_rationed, thread_limit

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MAX_THREADS = 8  # beyond this the passes wait for memory, and tiles in flight take too much of it
_VALUES_PER_THREAD = 30_000  # with fewer, handing the work over takes longer than doing it
_VALUES_PER_FFT_WORKER = 300_000


def available_threads() -> int:
    return min(allowed_threads(), _MAX_THREADS)


class Team:
    """The calling thread and ``size − 1`` others, which last until `close`."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1) if size > 1 else None
        self._rationed = size > 1 and is_rationed()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        if self._pool is None:
            return [function(item) for item in items]

        def alone(item: Item) -> Answer:
            with thread_limit(1):
                return function(item)

        work = alone if self._rationed and len(items) > 1 else function
        others = [self._pool.submit(work, item) for item in items[1:]]
        return [work(items[0]), *(future.result() for future in others)]


class Crew:
    """The threads of one solve: one for a second branch of the system if it has one, the rest for strips of lines."""

    def __init__(self, threads: int = 1, values: int = 0, *, branched: bool = False) -> None:
        threads = max(1, min(threads, values // _VALUES_PER_THREAD))
        # Either branch may start threads for its transforms or products, so under a limit they take turns.
        self.branches = Team(2 if branched and threads > 1 and not is_rationed() else 1)
        self.strips = Team(threads - self.branches.size + 1)
        self.fft_workers = max(1, min(self.strips.size, values // _VALUES_PER_FFT_WORKER))

    def close(self) -> None:
        self.branches.close()
        self.strips.close()
