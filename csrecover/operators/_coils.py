"""Fourier sampling with several receiver coils, as in parallel MRI."""

import functools
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import _checks as check
from .._checks import Array
from ._base import ArrayMap, in_both_precisions, last_axes, workers
from ._sampling import kept_indices, scatter

_LEAST_REACH, _MOST_REACH = 2, 16  # frequencies each side of zero. Maps are smooth, and more would only add noise.
_FULL = 0.97  # The centre may have round corners.


def coil_fourier(maps: ArrayLike, keep: Any, *, seed: int | None = None) -> LinearOperator:
    """Weight a picture by each coil's sensitivity, and keep the same coefficients of each unitary DFT.

    The measurements are ``kspace[:, mask].ravel()``: coil after coil.

    Parameters
    ----------
    maps : array_like
        The sensitivities, with the coils on the first axis and then the picture's shape. See `coil_maps`.
    keep, seed
        As for `partial_fourier`, with zero frequency first.
    """
    gains = check.finite_array("maps", maps, allow_complex=True).astype(complex)
    if gains.ndim < 2:
        raise ValueError(f"maps must have an axis for the coils and then the picture's, but has shape {gains.shape}")
    dims, direct, conjugate = gains.shape[1:], in_both_precisions(gains), in_both_precisions(gains.conj())
    indices, axes = kept_indices(dims, keep, seed), last_axes(dims)
    put_back = scatter(indices, gains[0].size)

    def forward(x: Array) -> Array:
        seen = x[:, None] * direct(x)
        spectra = scipy.fft.fftn(seen, axes=axes, norm="ortho", workers=workers(seen), overwrite_x=True)
        return spectra.reshape(len(x), len(gains), -1).take(indices, axis=2)

    def backward(y: Array) -> Array:
        full = put_back(y.astype(np.result_type(y, np.complex64), copy=False)).reshape(len(y), *gains.shape)
        seen = scipy.fft.ifftn(full, axes=axes, norm="ortho", workers=workers(full), overwrite_x=True)
        seen *= conjugate(y)
        return seen.sum(axis=1)

    recipe = functools.partial(coil_fourier, gains, indices)
    operator = ArrayMap(dims, (len(gains), indices.size), forward, backward, complex, recipe=recipe)
    operator.indices = indices
    return operator


def coil_maps(kspace: ArrayLike, mask: ArrayLike | None = None) -> Array:
    """Estimate the coils' sensitivities from the fully sampled centre of k-space.

    Each coil's picture at low resolution is divided by the root sum of squares of them all. The maps therefore take
    up the smooth part of the picture's phase, and their squared moduli sum to 1.

    Parameters
    ----------
    kspace : array_like
        Coils first, and zero frequency first along the other axes; pass centred data through ``ifftshift``.
    mask : array_like of bool, optional
        True where k-space was sampled. By default, wherever it is not zero.

    Returns
    -------
    ndarray
        Complex, of the shape of `kspace`.
    """
    data = check.finite_array("kspace", kspace, allow_complex=True)
    if data.ndim < 2:
        raise ValueError(f"kspace must have an axis for the coils and then the picture's, but has shape {data.shape}")
    sampled = np.any(data != 0, axis=0) if mask is None else check.numeric("mask", mask) != 0
    if sampled.shape != data.shape[1:]:
        raise ValueError(f"mask has shape {sampled.shape}, but each coil's k-space has {data.shape[1:]}")
    distances = [np.abs(scipy.fft.fftfreq(size, 1 / size)) for size in sampled.shape]
    reach = _centre(sampled, distances)
    if any(half < min(_LEAST_REACH, size // 2) for half, size in zip(reach, sampled.shape, strict=True)):
        raise ValueError(
            "kspace has no fully sampled centre to estimate the maps from; zero frequency must come first, so pass "
            "centred data through numpy.fft.ifftshift"
        )
    tapers = [np.cos(np.pi / 2 * np.minimum(d / (half + 1), 1)) ** 2 for d, half in zip(distances, reach, strict=True)]
    blurred = scipy.fft.ifftn(
        data * sampled * functools.reduce(np.multiply.outer, tapers), axes=last_axes(sampled.shape)
    )
    total = np.linalg.norm(blurred, axis=0)
    return blurred / np.where(total > 0, total, 1)


def _centre(sampled: Array, distances: list[Array]) -> list[int]:
    """How far the full box around zero frequency reaches along each axis. It grows along each in turn."""
    reach = [0] * sampled.ndim
    for _ in range(_MOST_REACH):
        for axis, size in enumerate(sampled.shape):
            wider = [half + (k == axis) for k, half in enumerate(reach)]
            box = sampled[np.ix_(*(d <= half for d, half in zip(distances, wider, strict=True)))]
            if wider[axis] <= size // 2 and box.mean() >= _FULL:
                reach = wider
    return reach
