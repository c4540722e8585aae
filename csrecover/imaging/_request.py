"""What a caller asked for, after checking."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array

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
