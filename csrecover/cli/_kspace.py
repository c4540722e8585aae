"""The value of ``--fourier``: an array of k-space, as an operator and its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .. import operators
from .._checks import Array, finite_array
from ..files._guards import sides
from ..files._read import load_dense
from ._scene import load_mask

_MOST_COILS = 64
_SEAM = 1.8  # how far the jump between opposite edges of a picture stands out from those beside it


@dataclass(frozen=True, eq=False)
class KSpace:
    A: Any
    b: Array
    shape: tuple[int, ...]
    summary: str  # how the array was understood


def load_kspace(name: str, mask: str | None, coils: str | None, shift: bool | None, hints: dict[str, Any]) -> KSpace:
    data = finite_array(name, load_dense(name, **hints).array, allow_complex=True).squeeze()
    sampled = None if mask is None else finite_array(mask, load_mask(mask, hints)).squeeze() != 0
    if sampled is not None and data.shape == (np.count_nonzero(sampled),) != sampled.shape:
        data, samples = np.zeros(sampled.shape, complex), data
        data[sampled] = samples
    coils = coils or _coil_axis(data, sampled)
    data = data[None] if coils == "none" else np.moveaxis(data, {"first": 0, "last": -1}[coils], 0)
    shape, axes = data.shape[1:], tuple(range(1, data.ndim))
    if not 1 <= len(shape) <= 3:
        raise ValueError(f"{name}: k-space must have 1, 2 or 3 axes besides its coils, not {len(shape)}")
    sampled = np.any(data != 0, axis=0) if sampled is None else sampled
    if sampled.shape != shape:
        raise ValueError(f"{mask}: the mask is {sides(sampled.shape)}, but k-space is {sides(shape)}")
    if not (data * sampled).any():
        raise ValueError(f"{name}: every sample of k-space is zero")

    if centred := _is_centred(data):
        data, sampled = fft.ifftshift(data, axes), fft.ifftshift(sampled)
    data = data * sampled
    if shift is None:
        shift = centred and _is_split(np.linalg.norm(fft.ifftn(data, axes=axes), axis=0))
    if shift:
        data = fft.fftn(fft.fftshift(fft.ifftn(data, axes=axes), axes), axes=axes)
    if len(data) == 1:
        A = operators.partial_fourier(shape, sampled)
    else:
        A = operators.coil_fourier(operators.coil_maps(data, sampled), sampled)
    facts = (
        f"{sides(shape)}, {sampled.mean():.1%} sampled",
        f"{len(data)} coils on the {coils} axis" * (len(data) > 1),
        "zero frequency " + ("in the middle" if centred else "first"),
        "picture shifted by half its size" * shift,
    )
    return KSpace(A, data[:, sampled].ravel(), shape, ", ".join(filter(None, facts)))


def _coil_axis(data: Array, sampled: Array | None) -> str:
    """An end axis that is short, and along which the sampling does not change."""
    for name, axis in (("first", 0), ("last", -1)) if data.ndim > 2 else ():
        planes = np.moveaxis(data != 0, axis, 0)
        if sampled is not None:
            if sampled.shape == planes.shape[1:]:
                return name
        elif len(planes) <= _MOST_COILS and len(planes) < min(planes.shape[1:]) and np.mean(planes == planes[0]) > 0.99:
            return name
    return "none"


def _is_centred(data: Array) -> bool:
    """Whether the strongest sample is nearer to the middle of the array than to its corners."""
    peak = np.unravel_index(np.linalg.norm(data, axis=0).argmax(), data.shape[1:])
    return bool(np.mean([abs(place / size - 0.5) for place, size in zip(peak, data.shape[1:], strict=True)]) < 0.25)


def _is_split(picture: Array) -> bool:
    """Whether the picture's own border runs through the middle of the array.

    A photograph's border is where its opposite edges meet with a jump. A specimen's is where it is dark.
    """
    jumps, levels = np.zeros(2), np.zeros(2)
    for axis, size in enumerate(picture.shape):
        lines = np.moveaxis(picture, axis, 0).reshape(size, -1)
        steps = np.abs(lines - np.roll(lines, 1, axis=0)).mean(axis=1)
        for k, place in enumerate((0, size - size // 2)):
            nearby = np.median(steps.take(place + np.arange(-8, 9), mode="wrap"))
            jumps[k] += steps[place % size] / (nearby + 1e-3 * steps.mean() or 1) / picture.ndim
            levels[k] += lines[place % size].mean()
    return bool(jumps[1] > jumps[0] if jumps.max() > _SEAM * max(jumps.min(), 1) else levels[1] < levels[0])
