"""Measurements that each see one block of an array: block sensing and downsampling."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._checks import Array, finite_array
from ._base import ArrayMap, Shape, as_shape, in_both_precisions
from ._convolution import convolution
from ._linear_map import as_linear_map


def block_sensing(shape: int | Shape, matrix: Any, *, block: int | Shape | None = None) -> LinearOperator:
    """Cut an array into blocks, and measure each with the same matrix.

    The measurements of one block follow each other, and the blocks are in C order. Where a side is not a whole number
    of blocks, the last ones are filled up with zeros.

    Parameters
    ----------
    shape : int or tuple
        Of the array.
    matrix : array_like
        With a column for each pixel of a block, in C order; or what `gaussian` or `bernoulli` returns.
    block : int or tuple, optional
        The sides of a block. By default they are equal.
    """
    dims, linear = as_shape("shape", shape), as_linear_map("matrix", matrix)
    if linear.matrix is None:
        raise TypeError("matrix must be a matrix, not an operator")
    linear.require_finite("matrix")
    phi = np.array(linear.matrix.toarray() if sparse.issparse(linear.matrix) else linear.matrix)
    sides = _per_axis("block", round(phi.shape[1] ** (1 / len(dims))) if block is None else block, dims)
    if math.prod(sides) != phi.shape[1]:
        raise ValueError(f"matrix has {phi.shape[1]} columns, but a block of {sides} has {math.prod(sides)} pixels")
    counts = tuple(-(-size // side) for size, side in zip(dims, sides, strict=True))
    padded = tuple(count * side for count, side in zip(counts, sides, strict=True))
    order = (0, *range(1, 2 * len(dims), 2), *range(2, 2 * len(dims) + 1, 2))  # blocks first, then their pixels
    transposed, conjugate = in_both_precisions(phi.T), in_both_precisions(phi.conj())
    inside = (slice(None), *map(slice, dims))

    def forward(x: Array) -> Array:
        whole = np.zeros((len(x), *padded), x.dtype)
        whole[inside] = x
        blocks = whole.reshape(len(x), *np.ravel([counts, sides], "F")).transpose(order)
        return (blocks.reshape(-1, phi.shape[1]) @ transposed(x)).reshape(len(x), -1)

    def backward(y: Array) -> Array:
        blocks = (y.reshape(-1, len(phi)) @ conjugate(y)).reshape(len(y), *counts, *sides)
        return blocks.transpose(np.argsort(order)).reshape(len(y), *padded)[inside]

    recipe = partial(block_sensing, dims, phi, block=sides)
    return ArrayMap(dims, (*counts, len(phi)), forward, backward, phi.dtype.type, recipe=recipe)


def downsampling(shape: int | Shape, factor: int | Shape, *, kernel: ArrayLike | None = None) -> LinearOperator:
    """Average the array over blocks, as a sensor with larger pixels would. Undoing this is super-resolution.

    Parameters
    ----------
    shape : int or tuple
        Of the fine array. Each side must be a multiple of its factor. The attribute ``dimsd`` is the coarse shape.
    factor : int or tuple
        The side of a block: one for all axes, or one for each.
    kernel : array_like, optional
        The blur of the lens, in fine pixels, which acts first. It is applied by `convolution` with reflecting borders.
    """
    dims = as_shape("shape", shape)
    factors = _per_axis("factor", factor, dims)
    if any(size % step for size, step in zip(dims, factors, strict=True)):
        raise ValueError(f"shape {dims} is not a multiple of factor {factors}; it is that of the fine array")
    coarse = tuple(size // step for size, step in zip(dims, factors, strict=True))
    taps = None if kernel is None else finite_array("kernel", kernel, allow_complex=True)
    lens = None if taps is None else convolution(dims, taps, boundary="reflect")

    def forward(x: Array) -> Array:
        x = x if lens is None else lens._forward(x)
        for axis, step in enumerate(factors, start=1):
            x = sum(x[(slice(None),) * axis + (slice(first, None, step),)] for first in range(step))  # type: ignore[assignment]
        return x / math.prod(factors)

    def backward(y: Array) -> Array:
        y = y / math.prod(factors)
        for axis, step in enumerate(factors, start=1):
            y = y.repeat(step, axis)
        return y if lens is None else lens._backward(y)

    recipe = partial(downsampling, dims, factors, kernel=taps)
    return ArrayMap(dims, coarse, forward, backward, float if lens is None else lens.dtype.type, recipe=recipe)


def _per_axis(name: str, value: Any, dims: Shape) -> Shape:
    sides = as_shape(name, value)
    if len(sides) not in (1, len(dims)):
        raise ValueError(f"{name} has {len(sides)} entries, but shape {dims} has {len(dims)} axes")
    return sides * (len(dims) // len(sides))
