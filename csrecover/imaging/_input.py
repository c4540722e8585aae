"""The checks on a picture's values, its mask and its kernel."""

from typing import Any

import numpy as np

from .._checks import Array, finite_array, numeric, require_finite

_NEGLIGIBLE = 1e-14  # kernel entries this far below the largest are lost in rounding


def check_kernel(psf: Any) -> Array:
    """The kernel scaled to sum 1, without any rim of zeros. Its centre stays at index ``size // 2``."""
    kernel = finite_array("psf", psf)
    if not 1 <= kernel.ndim <= 3:
        raise ValueError(f"psf must have 1, 2 or 3 axes, not {kernel.ndim}")
    kernel /= max(kernel.max(), -kernel.min()) or 1
    sizes = np.abs(kernel) if kernel.min() < 0 else kernel
    if abs(kernel.sum()) <= 1e-6 * sizes.sum():
        raise ValueError("psf sums to zero, so it cannot be scaled to sum 1; a blur keeps the picture's brightness")
    kernel = np.ascontiguousarray(kernel[_support(sizes)])
    kernel /= kernel.sum()
    return kernel


def check_kernels(psf: Any, per_channel: bool) -> tuple[Array, Array | None]:
    """The kernel and None; or, `per_channel`, the mean kernel and all of them along the first axis."""
    if not per_channel:
        return check_kernel(psf), None
    given = finite_array("psf", psf)
    if not 2 <= given.ndim <= 4:
        raise ValueError(
            f"with per_channel=True psf must have 1, 2 or 3 axes and one for the channels, not {given.ndim}"
        )
    kernels = np.moveaxis(given, -1, 0)
    for channel, kernel in enumerate(kernels):
        try:
            check_kernel(kernel)
        except ValueError as error:
            raise ValueError(f"in channel {channel}, {error}") from None
        kernel /= np.abs(kernel).max()
    kernels = np.stack([kernel / kernel.sum() for kernel in kernels[:, *_support(np.abs(kernels).max(axis=0))]])
    return kernels.mean(axis=0), kernels


def _support(sizes: Array) -> tuple[slice, ...]:
    window, lit = [], sizes > _NEGLIGIBLE
    for axis, size in enumerate(sizes.shape):
        profile = np.asarray(lit.any(axis=tuple(other for other in range(lit.ndim) if other != axis)))
        rim = int(min(profile.argmax(), profile[::-1].argmax(), (size - 1) // 2))
        window.append(slice(rim, size - rim))
    return tuple(window)


def check_mask(mask: Any) -> Array:
    array = numeric("mask", mask)
    if array.dtype.kind != "b" and not ((array == 0) | (array == array.max())).all():
        raise ValueError("mask must be true or false at each pixel (true where it is valid), not a set of weights")
    if not array.any():
        raise ValueError("mask is false everywhere; it must be true where a pixel is valid")
    return array.astype(bool, copy=False)


def check_values(image: Array, valid: Array | None) -> None:
    """Only valid pixels count: a dead one may hold anything. `valid` broadcasts against `image`."""
    require_finite("image", np.where(valid, image, 0) if valid is not None and image.dtype.kind == "f" else image)
