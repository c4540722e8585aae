"""What a caller of `deblur` asked for, after checking."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array

_FINEST_SINGLE = 5e-4  # the smallest tolerance that single precision reaches reliably


@dataclass(frozen=True, eq=False)
class Request:
    kernel: Array
    noise: float | None
    lam: float | None
    smoothing: float
    boundary: str
    model: str
    wavelet: str | None
    nonneg: bool
    poisson: bool
    method: str
    tol: float
    max_iter: int

    @property
    def dtype(self) -> type:
        return np.float32 if self.tol >= _FINEST_SINGLE else np.float64
