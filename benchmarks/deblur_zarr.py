"""Deblur a picture that is larger than a cluster's memory, Zarr to Zarr: python benchmarks/deblur_zarr.py FOLDER

The picture is a mosaic of scikit-image's photographs in float64, blurred and with noise. Each size gets a new
`LocalCluster` on the loopback address. Its workers may not spill to disk, and Dask kills one that reaches its limit.
The files go into a temporary folder within FOLDER.
"""

import argparse
import contextlib
import logging
import math
import tempfile
import threading
import time
from functools import cache
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster
from scipy import ndimage
from skimage import color, data

import csrecover as cs

KERNEL, NOISE, CHUNK = cs.psf.disk(2), 0.01, 512
SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,  # A worker that holds no chunks would never resume.
    "distributed.worker.profile.enabled": False,  # Its samples take some hundreds of MB in a long run.
}


@cache
def period():
    """The sharp and the blurred picture repeat these. No chunk or tile is a multiple of their side."""
    photographs = data.camera() / 255, color.rgb2gray(data.astronaut()), data.moon() / 255, data.brick() / 255
    a, b, c, d = (one[:500, :500] for one in photographs)
    sharp = np.block([[a, b], [c, d]])
    return sharp, ndimage.convolve(sharp, KERNEL, mode="wrap")


def blocks(side):
    """Each chunk's slices, and its indices in the period."""
    spans = [np.arange(start, min(start + CHUNK, side)) for start in range(0, side, CHUNK)]
    for rows in spans:
        for columns in spans:
            yield np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], np.ix_(rows % 1000, columns % 1000)


def write_blurred(path, side):
    rng = np.random.default_rng(0)
    store = zarr.open_array(str(path), mode="w", shape=(side, side), chunks=(CHUNK, CHUNK), dtype="f8")
    for place, indices in blocks(side):
        clean = period()[1][indices]
        store[place] = clean + NOISE * rng.standard_normal(clean.shape)


def psnr(path):
    """Of all the pixels in a file, and of its worst whole chunk."""
    store = zarr.open_array(str(path), mode="r")
    errors = [np.sum((store[place] - period()[0][indices]) ** 2) for place, indices in blocks(store.shape[0])]
    return -10 * np.log10([sum(errors) / store.size, max(errors) / CHUNK**2])


class Peaks(threading.Thread):
    """The most resident memory of each process, looked at twenty times a second."""

    def __init__(self, pids):
        super().__init__(daemon=True)
        self.processes, self.bytes, self.done = list(map(psutil.Process, pids)), np.zeros(len(pids)), threading.Event()

    def run(self):
        with contextlib.suppress(psutil.NoSuchProcess):  # The run itself reports a worker that was killed.
            while not self.done.wait(0.05):
                self.bytes = np.maximum(self.bytes, [process.memory_info().rss for process in self.processes])


def measure(folder, side, options):
    source, target = folder / f"blurred{side}.zarr", folder / f"restored{side}.zarr"
    write_blurred(source, side)
    with (
        dask.config.set(SETTINGS),
        LocalCluster(
            n_workers=options.workers,
            threads_per_worker=options.threads,
            memory_limit=options.limit * 10**6,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=folder,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        pids = sorted(client.run(lambda: psutil.Process().pid).values())
        peaks = Peaks([*pids, psutil.Process().pid])
        peaks.start()
        start = time.perf_counter()
        result = cs.deblur(da.from_zarr(str(source)), KERNEL, tile=options.tile)
        result.image.to_zarr(str(target))
        seconds = time.perf_counter() - start
        peaks.done.set()
        assert pids == sorted(client.run(lambda: psutil.Process().pid).values()), "a worker was killed"
        processor = sum(sum(process.cpu_times()[:2]) for process in peaks.processes[:-1])
    size, (*workers, own), (after, worst) = 8 * side**2 / 1e6, peaks.bytes / 1e6, psnr(target)
    print(
        f"| {side}² | {size:.0f} | {size / (options.workers * options.limit):.1f} | {result.tiles} | {seconds:.0f} "
        f"| {processor:.0f} | {max(workers):.0f} | {own:.0f} | {psnr(source)[0]:.2f} | {after:.2f} ({worst:.2f}) |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="with room for twice the pictures")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2, help="of each worker")
    parser.add_argument("--limit", type=int, default=600, help="of each worker's memory, in MB")
    parser.add_argument("--tile", type=int, default=320, help="smaller than the default, to suit so little memory")
    parser.add_argument("--times", type=float, nargs="+", default=[3, 0.3], help="sizes, over all workers' memory")
    options = parser.parse_args()
    cs.deblur(period()[1][:600, :600], KERNEL)  # The workers then find the loops compiled.
    print(
        "| pixels | MB | over the limit | tiles | time, s | workers' processor time, s | a worker's peak, MB "
        "| client and scheduler, MB | PSNR before | after (worst chunk) |"
    )
    for times in options.times:
        with tempfile.TemporaryDirectory(dir=options.folder) as name:
            measure(Path(name), math.isqrt(int(times * options.workers * options.limit * 10**6 / 8)), options)


if __name__ == "__main__":
    main()
