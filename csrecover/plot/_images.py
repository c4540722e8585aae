"""A restored picture beside the blurred one and the truth."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike
from scipy import ndimage

from .._checks import Array, numeric
from ..metrics import psnr
from ._style import COLOURS, TRUTH, figure, tidy

_MAX_SIDE = 1500  # pixels that are handed to Matplotlib
_CURVES = {"blurred": (COLOURS[4], 1), "truth": (TRUTH, 2)}  # colour and layer; the result lies on top


def restoration(
    observed: ArrayLike | None,
    restored: ArrayLike,
    truth: ArrayLike | None = None,
    *,
    zoom: bool = True,
    data_range: float | None = None,
    channels: bool | None = None,
    psf: ArrayLike | None = None,
) -> Figure:
    """Blurred, restored and true picture on one grey scale, with their PSNR if `truth` is given.

    With `zoom`, a second row enlarges the place that changed most. `data_range` is the peak for PSNR. A 1-D signal
    is drawn as curves, a stack by its middle slice, and complex values by their modulus. `observed` is None for a
    picture that was reconstructed from other measurements. `channels` says whether the last axis holds channels;
    by default it does if it has at most four entries. Two are green and magenta, and more than three get a hue each.
    A 2-D `psf` is drawn in a corner of the first picture.
    """
    given = {"reconstructed": restored} if observed is None else {"blurred": observed, "restored": restored}
    pictures = {name: _real(name, picture) for name, picture in given.items()}
    if truth is not None:
        sharp = _real("truth", truth)
        pictures = {_scored(name, sharp, picture, data_range): picture for name, picture in pictures.items()} | {
            "truth": sharp
        }
    first = next(iter(pictures.values()))
    if first.ndim == 1 or (first.ndim == 2 and first.shape[1] <= 4):
        return _curves(pictures)
    channels = first.ndim > 2 and (first.shape[-1] <= 4 if channels is None else channels)
    count = first.shape[-1] - _has_alpha(first, _real("restored", restored), observed is None) if channels else 0
    pictures = {name: _flat(picture, count) for name, picture in pictures.items()}
    # A picture that stands alone is enlarged where it has most detail.
    blurred, result, *_ = *pictures.values(), np.roll(_flat(first, count), 1, (0, 1))
    limits = value_range(list(pictures.values())[-1], first.dtype == np.uint8)
    rows, aspect = 1 + bool(zoom), min(max(result.shape[0] / result.shape[1], 0.3), 1.6)
    canvas = figure(3.4 * len(pictures), (3.3 * aspect + 0.05) * rows + 0.35)
    panels = canvas.subplots(rows, len(pictures), squeeze=False)
    down, across = _busiest(blurred, result)
    for column, (title, picture) in zip(panels.T, pictures.items(), strict=True):
        draw_image(column[0], picture, limits, title)
        if zoom:
            corner, width, height = (
                (across.start - 0.5, down.start - 0.5),
                across.stop - across.start,
                down.stop - down.start,
            )
            column[0].add_patch(Rectangle(corner, width, height, fill=False, color="cyan", linewidth=1.3))
            draw_image(column[1], picture[down, across], limits)
    if psf is not None:
        _draw_kernel(panels[0, 0], _real("psf", psf))
    return canvas


def _draw_kernel(axes: Axes, kernel: Array) -> None:
    """On a square-root scale, which shows the faint parts of a shake."""
    if kernel.ndim != 2:
        raise ValueError(f"psf must have 2 axes to be drawn, not {kernel.ndim}")
    side = max(*kernel.shape, 5) + 2
    square = np.pad(kernel.clip(0), [((side - size) // 2,) * 2 for size in kernel.shape])
    inset = axes.inset_axes((0.01, 0.01, 0.32, 0.32), anchor="SW", xticks=[], yticks=[])
    inset.imshow(np.sqrt(square), cmap="inferno", interpolation="nearest")
    inset.spines[:].set_color("white")
    label = f"kernel {kernel.shape[0]}×{kernel.shape[1]}"
    inset.set_title(label, fontsize=7, loc="left", pad=3, bbox={"facecolor": "white", "pad": 1, "linewidth": 0})


def draw_image(axes: Axes, picture: Array, limits: tuple[float, float], title: str = "") -> None:
    height, width = picture.shape[:2]
    step = -(-max(height, width) // _MAX_SIDE)
    shown = np.clip((picture[::step, ::step].astype(float) - limits[0]) / (limits[1] - limits[0]), 0, 1)
    axes.imshow(np.nan_to_num(shown), cmap="gray", vmin=0, vmax=1, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    axes.set_title(title, fontsize=11)
    axes.set_axis_off()


def value_range(picture: Array, is_bytes: bool = False) -> tuple[float, float]:
    """The values shown as black and white: the whole range of bytes, and otherwise all but the outliers."""
    if is_bytes:
        return 0.0, 255.0
    values = picture.ravel()[:: 1 + picture.size // 1_000_000].astype(float)
    for share in (0.05, 0.0):
        low, high = np.nanpercentile(values, [share, 100 - share])
        if high > low:
            return float(low), float(high)
    return float(low), float(low) + 1


def _real(name: str, picture: ArrayLike) -> Array:
    array = numeric(name, picture, allow_complex=True)
    return np.abs(array) if np.iscomplexobj(array) else array


def _scored(name: str, truth: Array, picture: Array, data_range: float | None) -> str:
    return f"{name}, PSNR {psnr(truth, picture, data_range):.1f} dB" if np.isfinite(picture).all() else name


def _has_alpha(first: Array, restored: Array, alone: bool) -> bool:
    """Alpha passes through a restoration unchanged. In a picture that stands alone it can only be told if even."""
    if first.shape[-1] not in (2, 4):
        return False
    return (
        bool(np.ptp(first[..., -1].astype(float)) == 0) if alone else np.array_equal(first[..., -1], restored[..., -1])
    )


def _flat(picture: Array, channels: int) -> Array:
    """One grey or RGB plane from so many channels, if any. A stack gives its middle slice."""
    while picture.ndim > 2 + bool(channels):
        picture = picture[len(picture) // 2]
    if channels in (0, 1, 3):
        return picture[..., :3] if channels == 3 else picture[..., 0] if channels else picture
    tints = hsv_to_rgb([((1 / 3 + k / channels) % 1, 1, 1) for k in range(channels)])
    return picture[..., :channels] @ (tints / tints.sum(axis=0))


def _busiest(blurred: Array, restored: Array) -> tuple[slice, slice]:
    """The window of a quarter of each side in which the two differ most."""
    step = 1 + max(restored.shape[:2]) // 512
    change = np.nan_to_num(np.abs(restored[::step, ::step] - blurred[::step, ::step].astype(float)), posinf=0)
    change = change.reshape(*change.shape[:2], -1).sum(axis=2)
    change = ndimage.uniform_filter(change, [max(side // 4, 1) for side in change.shape], mode="constant")
    windows = []
    for centre, side in zip(np.unravel_index(change.argmax(), change.shape), restored.shape, strict=False):
        size = min(max(side // 4, 16), side)
        start = min(max(int(centre) * step - size // 2, 0), side - size)
        windows.append(slice(start, start + size))
    return windows[0], windows[1]


def _curves(signals: Mapping[str, Array]) -> Figure:
    canvas = figure(9, 3.4)
    axes = canvas.subplots()
    for name, signal in signals.items():
        colour, order = _CURVES.get(name.partition(",")[0], (COLOURS[0], 3))
        axes.plot(signal, color=colour, linewidth=1, zorder=order)[0].set_label(name)
    canvas.legend(loc="outside upper center", ncols=3, frameon=False)
    tidy(axes, xlabel="sample")
    return canvas
