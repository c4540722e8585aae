"""A recovered signal against the truth, and a path over lam."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._checks import Array, numeric
from ..metrics import snr
from ._curves import History, draw_curves
from ._images import draw_image, value_range
from ._style import COLOURS, TRUTH, figure, tidy

_MAX_COLUMNS = 4
_MAX_PATHS = 200


def recovery(
    x: ArrayLike, truth: ArrayLike | None = None, *, history: History | None = None, image: bool = False
) -> Figure:
    """The signal x, as stems if it is sparse, against `truth` and beside the gap in `history` if they are given.

    With `image` a 2-D x is one picture; otherwise its columns are signals, and the first four are drawn.
    Complex values are drawn by their modulus.
    """
    found = numeric("x", x, allow_complex=True)
    true = None if truth is None else numeric("truth", truth, allow_complex=True)
    if true is not None and true.size != found.size:
        raise ValueError(f"truth has shape {true.shape}, but x has shape {found.shape}")
    true = None if true is None else true.reshape(found.shape)
    title = "recovered" if true is None else f"recovered, SNR {snr(true, found):.1f} dB"
    title += " (modulus)" if np.iscomplexobj(found) else ""
    arrays = [np.abs(array) if np.iscomplexobj(found) else array.real for array in (found, true) if array is not None]
    extra = history is not None

    if image and found.ndim > 1:
        canvas = figure(3.4 * len(arrays) + 3.6 * extra, 3.6)
        panels = canvas.subplots(1, len(arrays) + extra, squeeze=False)[0]
        for axes, array, name in zip(panels, arrays, (title, "truth"), strict=False):
            draw_image(axes, array.reshape(*array.shape[:2], -1)[..., 0], value_range(arrays[-1]), name)
        last = panels[-1]
    else:
        columns = [array.reshape(len(array), -1)[:, :_MAX_COLUMNS].T for array in arrays]
        canvas = figure(8 + 3 * extra, 1.6 + 1.8 * len(columns[0]))
        grid = canvas.add_gridspec(len(columns[0]), 1 + extra, width_ratios=[3, 1][: 1 + extra])
        for row, signals in enumerate(zip(*columns, strict=True)):
            _draw_signal(canvas.add_subplot(grid[row, 0]), *signals)
        canvas.axes[0].set_title(title, loc="left")
        canvas.axes[-1].set_xlabel("index")
        if true is not None:
            canvas.axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
        if extra:
            last = canvas.add_subplot(grid[:, 1])
    if history is not None:
        draw_curves(last, {"": history}, "nprod", "gap")
    return canvas


def _draw_signal(axes: Axes, x: Array, truth: Array | None = None) -> None:
    if np.count_nonzero(x if truth is None else truth) <= max(x.size / 3, min(x.size, 32)):
        if truth is not None:
            axes.plot(np.flatnonzero(truth), truth[truth != 0], "o", color=COLOURS[1], mfc="none", ms=6, label="truth")
        axes.vlines(np.flatnonzero(x), 0, x[x != 0], color=COLOURS[0], linewidth=0.6)
        axes.plot(np.flatnonzero(x), x[x != 0], ".", color=COLOURS[0], ms=4, label="recovered")
        axes.hlines(0, 0, x.size - 1, color=TRUTH, linewidth=0.6)
    else:
        if truth is not None:
            axes.plot(truth, color=COLOURS[1], linewidth=1.6, alpha=0.7, label="truth")
        axes.plot(x, color=COLOURS[0], linewidth=0.9, label="recovered")
    tidy(axes)


def path(lams: ArrayLike, coef: ArrayLike, residual: ArrayLike) -> Figure:
    """The largest 200 rows of `coef`, the number of nonzeros and the `residual` norms, against `lams`."""
    order = np.argsort(numeric("lams", lams))
    weights, values = np.asarray(lams)[order], numeric("coef", coef, allow_complex=True)[:, order]
    largest = values[np.argsort(-np.abs(values).max(axis=1))[:_MAX_PATHS]]
    canvas = figure(11, 3.4)
    panels = canvas.subplots(1, 3, width_ratios=[2, 1, 1])
    panels[0].plot(weights, (np.abs(largest) if np.iscomplexobj(largest) else largest).T, linewidth=0.8)
    panels[1].plot(weights, np.count_nonzero(values, axis=0), ".-", color=COLOURS[0])
    panels[2].plot(weights, numeric("residual", residual)[order], ".-", color=COLOURS[0])
    for axes, label in zip(panels, ("coefficients", "nonzeros", "‖Ax − b‖"), strict=True):
        tidy(axes, xscale="log" if weights[0] > 0 else "linear", xlabel="lam", ylabel=label)
        axes.invert_xaxis()
    return canvas
