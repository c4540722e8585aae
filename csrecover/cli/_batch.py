"""Many images, one after another or on a Dask cluster. Each gives one record, in order, whether or not it fails."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import click

from ..files._guards import optional
from ._job import Job, Plan, restore
from ._report import INPUT_ERRORS, Record, describe

_AHEAD = 2  # images in flight for each of the cluster's threads; they all wait in this process's memory


def run_here(plan: Plan, images: Sequence[str]) -> Iterator[Record]:
    for name in images:
        try:
            job = plan.prepare(name)
            yield plan.finish(job, *restore(job.arguments))
        except INPUT_ERRORS as error:
            yield _failure(name, error)


def run_on_cluster(plan: Plan, images: Sequence[str], address: str) -> Iterator[Record]:
    """The pixels travel inside their tasks, so the scheduler can hand a lost worker's images to another."""
    distributed = optional("distributed", "dask", "--scheduler")
    waiting: deque[Record | tuple[Job, Any]] = deque()

    def collect() -> Record:
        entry = waiting.popleft()
        if isinstance(entry, dict):
            return entry
        job, future = entry
        try:
            return plan.finish(job, *future.result())
        except (*INPUT_ERRORS, distributed.KilledWorker, CancelledError) as error:
            return _failure(job.name, error)

    with _connect(distributed, address) as client:
        if not client.nthreads():
            click.echo(f"waiting for a worker to join {address}", err=True)
        for name in images:
            try:
                job = plan.prepare(name)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    waiting.append((job, client.submit(restore, job.arguments | {"progress": False}, pure=False)))
                room = _AHEAD * max(sum(client.nthreads().values()), 1)
            except INPUT_ERRORS as error:
                waiting.append(_failure(name, error))
                continue
            while len(waiting) >= room:
                yield collect()
        while waiting:
            yield collect()


def _connect(distributed: Any, address: str) -> Any:
    if not address.strip():
        raise ValueError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _failure(name: str, error: BaseException) -> Record:
    message = describe(error)
    named = message.startswith(name.partition(":")[0].removeprefix("./"))
    return {"input": name, "success": False, "error": message if named else f"{name}: {message}"}
