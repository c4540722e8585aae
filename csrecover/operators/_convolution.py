"""Convolution with a kernel, by FFT."""

from functools import partial

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .. import _checks as check
from .._checks import Array
from ._base import ArrayMap, Shape, as_shape, last_axes, workers


def convolution(shape: int | Shape, kernel: ArrayLike, *, boundary: str = "periodic") -> LinearOperator:
    """``scipy.ndimage.convolve(x, kernel)`` for x of this shape: centred on index ``size // 2``, not rescaled.

    `boundary` says what lies beyond the edges: "periodic", "reflect" (mirrored about the edge) or "zero".
    """
    dims = as_shape("shape", shape)
    taps = check.finite_array("kernel", kernel, allow_complex=True)
    check.choice("boundary", boundary, ("periodic", "reflect", "zero"))
    if taps.ndim != len(dims):
        raise ValueError(f"kernel has {taps.ndim} axes, but shape {dims} has {len(dims)}")
    axes = last_axes(dims)
    if boundary == "periodic":
        size, extensions = dims, []
    else:
        size = tuple(scipy.fft.next_fast_len(n + k - 1, real=True) for n, k in zip(dims, taps.shape, strict=True))
        extensions = [_extension(n, k, padded, boundary) for n, k, padded in zip(dims, taps.shape, size, strict=True)]
    wrapped = np.zeros(size, dtype=taps.dtype)
    np.add.at(wrapped, np.ix_(*((np.arange(k) - k // 2) % n for k, n in zip(taps.shape, size, strict=True))), taps)
    spectrum = scipy.fft.fftn(wrapped)
    conjugate = spectrum.conj()
    crop = (slice(None), *map(slice, dims))

    def circular(x: Array, gain: Array) -> Array:
        if np.iscomplexobj(x) or np.iscomplexobj(taps):
            return scipy.fft.ifftn(
                scipy.fft.fftn(x, size, axes, workers=workers(x)) * gain, size, axes, workers=workers(x)
            )
        half = scipy.fft.rfftn(x, size, axes, workers=workers(x)) * gain[..., : size[-1] // 2 + 1]
        return scipy.fft.irfftn(half, size, axes, workers=workers(x))

    def forward(x: Array) -> Array:
        return circular(_along_axes(extensions, x), spectrum)[crop]

    def backward(y: Array) -> Array:
        return _along_axes([matrix.T for matrix in extensions], circular(y, conjugate))

    recipe = partial(convolution, dims, taps, boundary=boundary)
    return ArrayMap(dims, dims, forward, backward, taps.dtype.type, recipe=recipe)


def _extension(n: int, taps: int, padded: int, boundary: str) -> sparse.csr_array:
    """The matrix that lays n samples, and what the kernel sees beyond them, on a circle of `padded` places."""
    places = np.arange(n) if boundary == "zero" else np.arange(taps // 2 - taps + 1, n + taps // 2)
    folded = places % (2 * n)
    sources = np.minimum(folded, 2 * n - 1 - folded)
    return sparse.csr_array((np.ones(places.size), (places % padded, sources)), shape=(padded, n))


def _along_axes(matrices: list[sparse.sparray], x: Array) -> Array:
    for axis, matrix in enumerate(matrices, start=1):
        front = np.moveaxis(x, axis, 0)
        x = np.moveaxis((matrix @ front.reshape(len(front), -1)).reshape(-1, *front.shape[1:]), 0, axis)
    return x
