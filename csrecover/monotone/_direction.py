"""Search directions: the paper's, d = −D F + β d₋, and those of the baselines."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ._settings import Settings

_SHIFT = 1e-3  # SGP adds this multiple of s to y, which keeps its step bounded.


@dataclass(frozen=True, slots=True)
class Point:
    x: Array
    F: Array
    norm: float  # ‖F‖


def diagonal_secant(s: Array, F: Array, F_before: Array, settings: Settings) -> Array:
    """The entries yᵢ/sᵢ of D⁻¹, made positive and clipped; 1 where x did not move."""
    y = F - F_before
    stand_in = settings.theta * np.maximum(np.maximum(np.abs(F), np.abs(F_before)), settings.epsilon)
    size = np.where(np.sign(s) == np.sign(y), np.abs(y), stand_in)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        return np.where(s != 0, np.clip(size / np.abs(s), settings.lower, settings.upper), 1)


def scalar_secant(s: Array, y: Array, settings: Settings) -> float:
    """The spectral quotient sᵀy / sᵀs, clipped; 1 where it is not positive."""
    sy, ss = float(np.vdot(s, y)), float(np.vdot(s, s))
    return min(max(sy / ss, settings.lower), settings.upper) if sy > 0 and ss > 0 else 1.0


def prp_beta(Fy: float, Fd: float, FF: float, FF_before: float, t: float) -> float:
    """The modified PRP coefficient from ⟨F, y⟩, ⟨F, d₋⟩, ‖F‖² and ‖F₋‖², where y = F − F₋."""
    if FF == 0 or FF_before == 0:
        return 0.0
    plain = Fy / FF_before
    return max(0.0, plain - t * plain * plain * Fd / FF)


def prp_direction(secant: Array | float, F: Array, F_before: Array, d: Array, settings: Settings) -> Array:
    """−F / secant + β d, or its first term alone when the method restarts."""
    scaled = -F / secant
    FF, Fy, Fd = float(np.vdot(F, F)), float(np.vdot(F, F - F_before)), float(np.vdot(F, d))
    if abs(Fy) * float(np.linalg.norm(d)) >= settings.mu * FF**0.5:
        return scaled
    slope = float(np.vdot(F, scaled))
    beta = prp_beta(Fy, Fd, FF, float(np.vdot(F_before, F_before)), settings.t)
    # The paper's descent lemma needs t > upper / 4, which its experiments do not meet. We test for descent.
    if beta == 0 or not slope + beta * Fd <= settings.descent * slope:
        return scaled
    return scaled + beta * d


def diagonal_prp_direction(point: Point, before: Point | None, d: Array, settings: Settings) -> Array:
    """DPPM: the diagonal secant with the PRP term."""
    if before is None:
        return -point.F
    secant = diagonal_secant(point.x - before.x, point.F, before.F, settings)
    return prp_direction(secant, point.F, before.F, d, settings)


def spectral_direction(point: Point, before: Point | None, d: Array, settings: Settings) -> Array:
    """SGP: the scalar spectral direction −(sᵀs / sᵀy) F."""
    if before is None:
        return -point.F
    s = point.x - before.x
    return -point.F / scalar_secant(s, point.F - before.F + _SHIFT * s, settings)


def dai_yuan_direction(point: Point, before: Point | None, d: Array, settings: Settings) -> Array:
    """MDYP, reconstructed: a diagonal secant that falls back on sᵀy / sᵀs, plus a Dai–Yuan term.

    The paper compares against this method without stating its formulas, so these are ours.
    """
    if before is None:
        return -point.F
    F, s, y = point.F, point.x - before.x, point.F - before.F
    secant = np.divide(y, s, out=np.zeros_like(s), where=s != 0)
    secant = np.where(secant > 0, secant, scalar_secant(s, y, settings))
    scaled = -F / np.clip(secant, settings.lower, settings.upper)
    dy = float(np.vdot(d, y))
    if dy <= 0:
        return scaled
    following = scaled + point.norm**2 / dy * d
    return following if np.vdot(F, following) <= settings.descent * np.vdot(F, scaled) else scaled
