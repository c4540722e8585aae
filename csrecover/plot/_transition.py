"""The phase transition of sparse recovery."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import special

from .._checks import Array, finite_array
from ._style import COLOURS, figure


def donoho_tanner() -> tuple[Array, Array]:
    """Points (m/n, k/m) of the curve below which ℓ1 recovers signed entries from Gaussian measurements, as n grows."""
    z = np.linspace(5, 0, 500)  # the threshold of soft thresholding that is best at each point
    density, tail = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), special.ndtr(-z)
    return 2 * density / (z + 2 * (density - z * tail)), 1 - z * tail / density


def phase_transition(delta: ArrayLike, rho: ArrayLike, share: ArrayLike) -> Figure:
    """The share of exact recoveries over m/n and k/m, with its 50% line and Donoho and Tanner's curve.

    Parameters
    ----------
    delta : array_like
        The values of m/n, measurements over unknowns.
    rho : array_like
        The values of k/m, nonzeros over measurements.
    share : array_like
        ``share[i, j]``, from 0 to 1, is the share recovered at ``rho[i]`` and ``delta[j]``.
    """
    (across, columns), (up, rows) = _axis("delta", delta), _axis("rho", rho)
    values = finite_array("share", share)
    if values.shape != (up.size, across.size):
        raise ValueError(
            f"share has shape {values.shape}, but needs a row for each rho and a column for each delta: "
            f"{(up.size, across.size)}"
        )
    if values.min() < 0 or values.max() > 1 + 1e-9:
        raise ValueError(f"share must lie between 0 and 1, but runs from {values.min():g} to {values.max():g}")
    values = values[np.ix_(rows, columns)]
    canvas = figure(5.8, 4.6)
    axes = canvas.subplots()
    cells = axes.pcolormesh(across, up, values, shading="nearest", cmap="Blues", vmin=0, vmax=1)
    canvas.colorbar(cells, label="share recovered exactly")
    axes.autoscale(False)
    axes.plot(*donoho_tanner(), color=COLOURS[1], linewidth=2, label="Donoho–Tanner")
    if values.min() < 0.5 < values.max():
        axes.contour(across, up, values, [0.5], colors="black", linestyles="dashed", linewidths=1)
        axes.plot([], [], "k--", linewidth=1, label="half recovered")
    axes.set(xlabel="δ = m/n, measurements over unknowns", ylabel="ρ = k/m, nonzeros over measurements")
    axes.legend(loc="upper left")
    return canvas


def _axis(name: str, values: ArrayLike) -> tuple[Array, Array]:
    """The values in rising order, and that order."""
    axis = finite_array(name, values)
    if axis.ndim != 1 or np.unique(axis).size != axis.size or axis.size < 2:
        raise ValueError(f"{name} must be a sequence of two or more different values, one for each line of the grid")
    if axis.min() < 0 or axis.max() > 1:
        raise ValueError(f"{name} is a ratio between 0 and 1, but runs from {axis.min():g} to {axis.max():g}")
    order = np.argsort(axis)
    return axis[order], order
