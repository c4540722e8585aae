"""Simulated blur and noise."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, choice, number, numeric
from . import _fourier
from ._grid import Grid
from ._layout import BOUNDARIES, Layout, check_kernel, check_values, result_dtype


def blur(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    noise: float = 0,
    boundary: str = "reflect",
    seed: Any = None,
    poisson: bool = False,
    alpha: bool | None = None,
    frames: bool = False,
) -> Array:
    """Blur a picture and add noise, under the conventions of `deblur`.

    Parameters
    ----------
    image : array_like
        A signal, image or stack. With one more axis than `psf`, its channels are last.
    psf : array_like
        The kernel of ``scipy.ndimage.convolve``: centred on index ``size // 2``. It is scaled to sum 1.
    noise : float
        Standard deviation of the white Gaussian noise to add, in the image's units.
    boundary : {"reflect", "periodic", "unknown"}
        What lies beyond the border. A simulation has to assume something, so "unknown" also reflects.
    seed : int or numpy.random.Generator, optional
        Makes the noise repeatable.
    poisson : bool
        Take the blurred values as expected numbers of photons, and draw the counts. `noise` is added afterwards.
    alpha, frames : bool, optional
        As in `deblur`.

    Returns
    -------
    ndarray
        Floats of the image's shape and in its units, neither rounded nor clipped.
    """
    sharp, kernel = numeric("image", image), check_kernel(psf)
    layout = Layout.of(sharp.shape, kernel, frames=frames, alpha=alpha)
    check_values(sharp, None, poisson=poisson)
    noise = number("noise", noise)
    side = "periodic" if choice("boundary", boundary, BOUNDARIES) == "periodic" else "reflect"
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be a nonnegative whole number or a generator, not {seed!r}") from error

    result = np.array(sharp, float, order="C")
    colours = layout.colours(layout.standard(result))
    grid = Grid(colours.shape[1:-1], kernel.shape, [(side, side)] * kernel.ndim)
    K = _fourier.transfer(kernel, grid.shape)
    for picture in colours:
        for channel in np.moveaxis(picture, -1, 0):
            channel[...] = _fourier.convolve(grid.mirror(grid.embed(channel[None])), K)[grid.inside][0]
        if poisson:
            picture[...] = random.poisson(np.maximum(picture, 0))
        if noise:
            picture += noise * random.standard_normal(picture.shape)
    return result.astype(result_dtype(sharp.dtype), copy=False)
