"""Simulated cases on which `estimate_psf` was fitted: crops of scikit-image's pictures, under random blurs."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import protocol
from scipy import fft, ndimage
from skimage import color, data, transform

import csrecover as cs

SIDE = 270
GRID = 64


@cache
def scenes():
    """Grey pictures at several zooms. Reducing one makes it sharper. The cameraman is not Set12's."""
    pictures = [data.astronaut(), data.camera(), data.coffee(), data.stereo_motorcycle()[0]] * 2
    pictures += [data.chelsea(), data.rocket(), data.coins(), data.immunohistochemistry()]
    greys = [255 * color.rgb2gray(x) if x.ndim == 3 else 1.0 * x for x in pictures]
    return [
        [x] + [transform.rescale(x, zoom, order=3) for zoom in (0.85, 0.7, 0.55) if zoom * min(x.shape) >= SIDE]
        for x in greys
    ]


def random_scene(rng):
    zooms = scenes()[rng.integers(len(scenes()))]
    while True:
        x = zooms[rng.integers(len(zooms))]
        row, column = (rng.integers(side - SIDE + 1) for side in x.shape)
        crop = np.rot90(x[row : row + SIDE, column : column + SIDE], rng.integers(4))
        if crop.std() > 20:
            return crop


def random_shake(extent, seed):
    """A smooth path of uneven speed that spans `extent` pixels, seen through a good lens."""
    rng = np.random.default_rng(seed)
    speed = ndimage.gaussian_filter1d(rng.standard_normal((2, 2000)), rng.uniform(40, 160), mode="wrap")[:, :1000]
    if rng.random() < 0.5:  # The hand rests for a while, which leaves a bright spot on a faint trail.
        speed *= 1 - 0.97 * np.exp(-(((np.arange(1000) - rng.uniform(0, 1000)) / rng.uniform(100, 300)) ** 4))
    path = speed.cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * extent / np.ptp(path, axis=1).max()
    half = int(np.abs(path).max()) + 3
    places = np.arange(-half, half + 1)[:, None]
    rows, columns = np.exp(-0.5 * ((places - path[:, None]) / rng.uniform(0.35, 0.6)) ** 2)
    kernel = rows @ columns.T
    return kernel / kernel.sum()


BLURS = {
    "shake": lambda rng: random_shake(rng.uniform(7, 25), rng.integers(2**31)),
    "disk": lambda rng: cs.psf.disk(rng.uniform(1.8, 10)),
    "line": lambda rng: cs.psf.motion(rng.uniform(4, 31), rng.uniform(0, 180)),
    "gaussian": lambda rng: cs.psf.gaussian(rng.uniform(1.1, 3)),
    "none": lambda rng: np.ones((1, 1)),
}


@dataclass
class Case:
    scene: np.ndarray
    kernel: np.ndarray
    noise: float
    image: np.ndarray

    @classmethod
    def draw(cls, kind, seed):
        rng = np.random.default_rng([seed, list(BLURS).index(kind)])
        scene, kernel, noise = random_scene(rng), BLURS[kind](rng), rng.uniform(0.7, 3)
        return cls(scene, kernel, noise, protocol.shake(scene, kernel, noise, seed))

    @cached_property
    def power(self):
        window = np.outer(*[np.hanning(GRID + 2)[1:-1]] * 2)
        patches = np.lib.stride_tricks.sliding_window_view(self.scene, window.shape)[::34, ::34]
        patches = (patches - patches.mean(axis=(2, 3), keepdims=True)) * window / np.linalg.norm(window)
        return np.mean(np.abs(fft.fft2(patches)) ** 2, axis=(0, 1))

    def loss(self, kernel):
        """The dB that a Wiener filter loses by using `kernel`, at the best shift. `deblur` loses about as much."""

        def spectrum(k):
            rows, columns = (np.outer(fft.fftfreq(GRID), np.arange(side) - side // 2) for side in k.shape)
            return np.exp(-2j * np.pi * rows) @ k @ np.exp(-2j * np.pi * columns).T

        def error(K):
            wiener = K.conj() * self.power / (np.abs(K) ** 2 * self.power + 2 * variance)
            passed = wiener * true
            overlap = (shifts @ (self.power * passed) @ shifts.T).real.max()
            return np.sum(self.power * (1 + np.abs(passed) ** 2) + variance * np.abs(wiener) ** 2) - 2 * overlap

        true, variance = spectrum(self.kernel), max(self.noise, 1.5) ** 2 / 4  # A sparse prior removes much noise.
        shifts = np.exp(2j * np.pi * np.outer(np.arange(-28, 29) / 4, fft.fftfreq(GRID)))
        return float(10 * np.log10(error(spectrum(kernel)) / error(true)))
