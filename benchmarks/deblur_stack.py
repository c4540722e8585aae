"""A 256×256×64 stack beside scikit-image's Richardson–Lucy: python benchmarks/deblur_stack.py DATA [PART ...]

The peer gets single precision, both cores for its FFTs, a mirrored border, and the iteration that is best against the
truth. `deblur` gets the stack and the kernel alone. Memory is the most that NumPy holds at once during the call.
"""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import protocol
import tifffile
from deblur_cases import run
from scipy import fft, ndimage, signal
from skimage.restoration import richardson_lucy

import csrecover as cs

SHAPE = 64, 256, 256
BACKGROUND, PEAK = 10, 500  # photons


def cells(shape, seed):
    """Mottled nuclei with bright rims, among filaments and vesicles."""
    rng, scene = np.random.default_rng(seed), np.zeros(shape, np.float32)
    places, volume = np.ogrid[tuple(map(slice, shape))], np.prod(shape)
    mottle = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 1.5)
    mottle = np.exp(0.3 * mottle / mottle.std())
    for centre in rng.uniform(0, shape, (volume // 200_000, 3)):
        radii = rng.uniform((8, 14, 14), (14, 28, 28))
        distance = sum(np.float32((x - c) / r) ** 2 for x, c, r in zip(places, centre, radii, strict=True))
        scene += (distance < 1) * rng.uniform(0.5, 1) * (mottle + (distance > 0.85))
    fine = np.zeros_like(scene)
    for origin in rng.uniform(0, shape, (volume // 80_000, 3)):
        heading = ndimage.gaussian_filter1d(rng.standard_normal((600, 3)), 80, axis=0) * (0.3, 1, 1)
        path = origin + np.cumsum(0.4 * heading / np.linalg.norm(heading, axis=1, keepdims=True), axis=0)
        np.add.at(fine, tuple(path[((path >= 0) & (path < shape)).all(axis=1)].astype(int).T), rng.uniform(2, 5))
    fine[tuple(rng.integers(0, shape, (volume // 10_000, 3)).T)] += 30
    return scene + ndimage.gaussian_filter(fine, 0.8)


def observed(kernel, seed):
    """The scene goes on beyond the stack."""
    scene = cells(tuple(np.add(SHAPE, kernel.shape) - 1), seed)
    light = signal.fftconvolve(scene, kernel, "valid")
    truth = scene[tuple(slice(k // 2, k // 2 + n) for k, n in zip(kernel.shape, SHAPE, strict=True))]
    truth, light = (BACKGROUND + x * (PEAK / light.max()) for x in (truth, light))
    return truth, np.random.default_rng(seed).poisson(light).astype(np.float32)


def lucy(b, kernel, count):
    halves = [side // 2 for side in kernel.shape]
    with fft.set_workers(2):
        x = richardson_lucy(np.pad(b, [(half, half) for half in halves], "symmetric"), kernel, count, clip=False)
    return x[tuple(slice(half, -half) for half in halves)]


def best_count(truth, b, kernel):
    """scikit-image gives no iterates, so the same iteration is followed here, until it has passed its best."""
    halves = [side // 2 for side in kernel.shape]
    b, inside = np.pad(b, [(half, half) for half in halves], "symmetric"), tuple(slice(h, -h) for h in halves)
    x, scores = np.full_like(b, 0.5), []
    with fft.set_workers(2):
        while len(scores) < 3 or max(scores[-2:]) == max(scores):
            x *= signal.fftconvolve(b / (signal.fftconvolve(x, kernel, "same") + 1e-12), np.flip(kernel), "same")
            scores.append(protocol.psnr(truth, x[inside]))
    return int(np.argmax(scores)) + 1


def measured(call):
    tracemalloc.start()
    began = time.perf_counter()
    x = call()
    elapsed, memory = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return x, elapsed, memory / 2**20


def race(kernel, seed):
    kernel = (kernel / kernel.sum()).astype(np.float32)
    truth, b = observed(kernel, seed)
    cs.deblur(b[:, :64, :64], kernel)  # loads the compiled loops
    count = best_count(truth, b, kernel)
    x, peer, memory = measured(partial(lucy, b, kernel, count))
    goal = cs.isnr(truth, b, x)
    print(f"Richardson–Lucy at its best: {count} iterations, ISNR {goal:.2f} dB, {peer:.1f} s, {memory:.0f} MiB")
    ours = partial(cs.deblur, b, kernel, progress=False)
    with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
        enough = ours(callback=lambda x: bool(cs.isnr(truth, b, x) > goal)).nit
        for name, call in (("stopped from outside", partial(ours, max_iter=max(enough, 1))), ("to its own end", ours)):
            result, elapsed, memory = measured(call)
            print(f"deblur, {name}: {result.nit} iterations, ISNR {cs.isnr(truth, b, result.image):.2f} dB,", end=" ")
            print(f"{elapsed:.1f} s ({elapsed / peer:.2f} of the peer's), {memory:.0f} MiB", flush=True)


def confocal(folder):
    """A Gaussian blur of 3, 1.5 and 1.5 pixels."""
    race(cs.psf.gaussian((3, 1.5, 1.5)), 0)


def widefield(folder):
    """The middle 31³ of the kernel that comes with flowdec's bead."""
    kernel = tifffile.imread(folder / "microscopy_bead" / "kernel.tif").astype(float)
    race(kernel[tuple(slice(k - 15, k + 16) for k in np.unravel_index(kernel.argmax(), kernel.shape))], 1)


if __name__ == "__main__":
    run(__doc__, [confocal, widefield])
