"""What a caller asked for, after checking."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array, number

_FINEST_SINGLE = 5e-4  # the smallest tolerance that single precision reaches reliably


@dataclass(frozen=True, eq=False)
class Options:
    """What holds for any measurement."""

    noise: float | None
    lam: float | None
    smoothing: float
    model: str
    wavelet: str | None
    nonneg: bool
    method: str
    tol: float
    max_iter: int

    @property
    def dtype(self) -> type:
        return np.float32 if self.tol >= _FINEST_SINGLE else np.float64


@dataclass(frozen=True, eq=False)
class Request(Options):
    """The options of `deblur`."""

    kernel: Array
    boundary: str
    poisson: bool


def check_weights(noise: float | None, lam: float | None, smoothing: float) -> tuple[float | None, float | None, float]:
    """The first three fields of `Options`."""
    noise, lam = (None if value is None else number(name, value) for name, value in (("noise", noise), ("lam", lam)))
    smoothing = number("smoothing", smoothing, positive=True)
    if lam is not None and smoothing != 1:
        raise ValueError("smoothing scales the weight that is chosen from the data, so it cannot be given with lam")
    return noise, lam, smoothing
