"""Keeping some entries of an array, or of an orthonormal transform of it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from .. import _checks as check
from .._checks import Array
from ._base import ArrayMap, Shape, as_shape, last_axes, workers


def sampling(shape: int | Shape, keep: Any, *, seed: int | None = None) -> LinearOperator:
    """Keep some entries of an array.

    Parameters
    ----------
    shape : int or tuple
        Of the array.
    keep : int, boolean array or integer array
        How many entries to draw at random, a mask of that shape, or indices into the flattened array, which may
        repeat. The operator's attribute ``indices`` lists the entries kept, in the order of its rows.
    seed : int, optional
        For the random draw.
    """
    return _subsampled(sampling, as_shape("shape", shape), keep, seed, lambda x: x, lambda y: y)


def partial_dct(shape: int | Shape, keep: Any, *, seed: int | None = None) -> LinearOperator:
    """Some coefficients of the orthonormal DCT-II over all axes. The arguments are those of `sampling`."""
    dims = as_shape("shape", shape)
    axes = last_axes(dims)
    return _subsampled(
        partial_dct,
        dims,
        keep,
        seed,
        lambda x: scipy.fft.dctn(x, axes=axes, norm="ortho", workers=workers(x)),
        lambda y: scipy.fft.idctn(y, axes=axes, norm="ortho", workers=workers(y), overwrite_x=True),
    )


def partial_fourier(shape: int | Shape, keep: Any, *, seed: int | None = None) -> LinearOperator:
    """Some coefficients of the unitary DFT over all axes. The arguments are those of `sampling`.

    Frequencies are in the order of ``numpy.fft.fftn``, zero first; pass a centred mask through ``ifftshift``.
    """
    dims = as_shape("shape", shape)
    axes = last_axes(dims)
    return _subsampled(
        partial_fourier,
        dims,
        keep,
        seed,
        lambda x: scipy.fft.fftn(x, axes=axes, norm="ortho", workers=workers(x)),
        lambda y: scipy.fft.ifftn(y, axes=axes, norm="ortho", workers=workers(y), overwrite_x=True),
        complex,
    )


def partial_hadamard(shape: int | Shape, keep: Any, *, seed: int | None = None) -> LinearOperator:
    """Some rows of ``scipy.linalg.hadamard(n) / √n``, for n a power of 2. The arguments are those of `sampling`."""
    dims = as_shape("shape", shape)
    n = math.prod(dims)
    if n & (n - 1):
        raise ValueError(f"shape must hold a power of 2 entries for a Hadamard transform, not {n}")
    # Sylvester's matrix is a Kronecker product of small ones, which BLAS applies faster than butterflies.
    bits = n.bit_length() - 1
    sizes = [32] * (bits // 5) + [2 ** (bits % 5)]
    factors = [linalg.hadamard(size) / math.sqrt(size) for size in sizes]

    def transform(x: Array) -> Array:
        for factor in factors:
            x = factor @ x.reshape(len(x), -1, len(factor)).swapaxes(1, 2)
        return x

    return _subsampled(partial_hadamard, dims, keep, seed, transform, transform)


def variable_density(shape: int | Shape, share: float, *, seed: int | None = None) -> Array:
    """A random mask for `partial_fourier` that keeps this `share` of the frequencies, most of them low ones.

    Images hold their energy at low frequencies, so a uniform draw recovers them poorly.
    """
    dims = as_shape("shape", shape)
    if check.number("share", share, positive=True) > 1:
        raise ValueError(f"share must be at most 1, not {share}")
    radius2 = sum(axis**2 for axis in np.ix_(*map(np.fft.fftfreq, dims)))
    order = np.argsort(np.random.default_rng(seed).random(dims) * radius2, axis=None)
    mask = np.zeros(dims, dtype=bool)
    mask.flat[order[: max(1, round(share * mask.size))]] = True
    return mask


def _subsampled(
    maker: Callable[[Shape, Array], LinearOperator],
    dims: Shape,
    keep: Any,
    seed: int | None,
    transform: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
    dtype: type = float,
) -> ArrayMap:
    indices = kept_indices(dims, keep, seed)
    put_back = scatter(indices, math.prod(dims))

    def forward(x: Array) -> Array:
        return transform(x).reshape(len(x), -1).take(indices, axis=1)

    def backward(y: Array) -> Array:
        return inverse(put_back(y).reshape(-1, *dims))

    operator = ArrayMap(dims, indices.shape, forward, backward, dtype, recipe=partial(maker, dims, indices))
    operator.indices = indices
    return operator


def scatter(indices: Array, n: int) -> Callable[[Array], Array]:
    """The adjoint of taking these `indices` from rows of length n. A place that is taken twice gets both values."""
    repeats = np.unique(indices).size < indices.size

    def put_back(y: Array) -> Array:
        full = np.zeros((y.size // indices.size, n), dtype=y.dtype)
        for row, values in zip(full, y.reshape(-1, indices.size), strict=True):
            if repeats:
                np.add.at(row, indices, values)
            else:
                row[indices] = values
        return full

    return put_back


def kept_indices(dims: Shape, keep: Any, seed: int | None) -> Array:
    n = math.prod(dims)
    chosen = check.numeric("keep", keep)
    if chosen.ndim == 0:
        if check.integer("keep", chosen.item()) > n:
            raise ValueError(f"keep asks for {keep} of only {n} entries")
        return np.sort(np.random.default_rng(seed).choice(n, int(chosen), replace=False))
    if chosen.shape == dims and chosen.any() and np.isin(chosen, (0, 1)).all() and (chosen.dtype == bool or n > 2):
        return np.flatnonzero(chosen)
    if chosen.dtype == bool:
        raise ValueError(f"keep must be a mask of shape {dims} with some true entries; it has shape {chosen.shape}")
    if chosen.dtype.kind not in "iu" or chosen.ndim != 1:
        raise TypeError(f"keep must be a count, a boolean mask of shape {dims}, or a vector of integer indices")
    if chosen.min() < 0 or chosen.max() >= n:
        raise ValueError(f"keep must hold indices from 0 to {n - 1}")
    return chosen.astype(np.intp)
