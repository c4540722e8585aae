"""What a caller asked for, after checking."""

from dataclasses import dataclass, field

import numpy as np

from .._checks import Array, number
from ..monotone import Method

_FINEST_SINGLE = 5e-4  # the smallest tolerance that single precision reaches reliably
_MOST_SPLITS = 6  # levels times axes of wavelet packets: 63 bands, and a kilobyte for each pixel
_DEEPEST_FRAME = 6  # Each level doubles the reach of the filters.


@dataclass(frozen=True, eq=False)
class Options:
    """What holds for any measurement."""

    noise: float | None
    lam: float | None
    smoothing: float
    model: str
    wavelet: str | None
    nonneg: bool
    method: Method
    tol: float
    max_iter: int
    levels: int | None = field(default=None, kw_only=True)  # of the wavelet transform
    stop: str = field(default="gap", kw_only=True)

    @property
    def dtype(self) -> type:
        return np.float32 if self.tol >= _FINEST_SINGLE else np.float64


@dataclass(frozen=True, eq=False)
class Request(Options):
    """The options of `deblur`."""

    kernel: Array
    boundary: str
    sensor: str = "linear"
    gain: float = 1.0
    offset: float = 0.0  # the value of black
    kernels: Array | None = None  # one for each channel, on the first axis; `kernel` is then their mean
    doubts: tuple[str, ...] = ()  # about the kernel
    continuation: bool = False  # From the observation it costs every method products.
    x0: Array | None = None  # the image from which the final run starts, with its channels last
    given_shape: tuple[int, ...] = ()  # of the kernel

    @property
    def each_kernel(self) -> Array:
        """`kernels`, or else `kernel` with a first axis of 1."""
        return self.kernel[None] if self.kernels is None else self.kernels

    @property
    def adapts(self) -> bool:
        """Whether the problem may follow the picture, or must be solved as it was stated."""
        return self.lam is None

    @property
    def states_noise(self) -> bool:
        """Whether the whole error was given. With photon counts, `noise` is the read noise alone."""
        return self.noise is not None and self.sensor != "photons"

    def psf(self) -> Array:
        """The kernel in the shape in which it was given, with any rim of zeros."""
        kernel = self.kernel if self.kernels is None else np.moveaxis(self.kernels, 0, -1)
        rims = np.subtract(self.given_shape or kernel.shape, kernel.shape) // 2
        return np.pad(kernel, [(rim, rim) for rim in rims])


def check_sensor(poisson: bool, photo: bool, gain: float | None, offset: float | None) -> tuple[str, float, float]:
    """The name of the sensor, its gain and its offset."""
    if poisson and photo:
        raise ValueError("photo and poisson cannot both be set: an sRGB photograph does not hold photon counts")
    if not poisson and (gain is not None or offset is not None):
        raise ValueError("gain and offset turn photons into the image's units, so they need poisson=True")
    gain = 1.0 if gain is None else number("gain", gain, positive=True)
    offset = 0.0 if offset is None else number("offset", offset, signed=True)
    return "photons" if poisson else "camera" if photo else "linear", gain, offset


def check_nonlocal(options: Options, ndim: int) -> None:
    """Refuse what the non-local model cannot do, for a picture of so many axes."""
    if options.model != "nonlocal":
        return
    if ndim != 2:
        kind, cure = ("1-D signal", "") if ndim == 1 else ("3-D stack", ", or restore its slices one by one")
        raise ValueError(
            f"model='nonlocal' matches 2-D patches, so it cannot take a {kind}; use the default model{cure}"
        )
    if options.lam is not None:
        raise ValueError("lam cannot be given with model='nonlocal', whose weights follow the picture; use smoothing")


def check_levels(options: Options, ndim: int) -> None:
    """Refuse a depth that the model has no use or no room for. A basis is checked against the picture's size."""
    levels, model = options.levels, options.model
    if levels is None or model == "synthesis":
        return
    if model != "wavelet" and options.wavelet is None:
        raise ValueError("levels is the depth of a wavelet transform, so it needs model='wavelet' or a wavelet")
    most = _MOST_SPLITS // ndim if model == "wavelet" else _DEEPEST_FRAME
    if levels > most:
        why = f", whose packets have 2^(levels · {ndim}) − 1 bands" if model == "wavelet" else ""
        raise ValueError(f"levels must be at most {most} for model={model!r}{why}, not {levels}")


def check_weights(noise: float | None, lam: float | None, smoothing: float) -> tuple[float | None, float | None, float]:
    """The first three fields of `Options`."""
    noise, lam = (None if value is None else number(name, value) for name, value in (("noise", noise), ("lam", lam)))
    smoothing = number("smoothing", smoothing, positive=True)
    if lam is not None and smoothing != 1:
        raise ValueError("smoothing scales the weight that is chosen from the data, so it cannot be given with lam")
    return noise, lam, smoothing
