"""How a run ended, as values and in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._checks import Array
from ._request import Options


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one run ended."""

    image: Any  # channels last
    success: bool
    residual: float
    nit: int
    history: dict[str, Array]
    defects: int = 0
    clipped: int = 0
    doubts: tuple[str, ...] = ()


def with_doubts(outcome: Outcome, causes: Sequence[str]) -> Outcome:
    return replace(outcome, doubts=(*causes, *outcome.doubts))


def verdict(outcome: Outcome, request: Options, cancelled: bool) -> str:
    """Why a run ended, with a remedy if it stopped short."""
    return "; but ".join([_ending(outcome, request, cancelled), *outcome.doubts])


def _ending(outcome: Outcome, request: Options, cancelled: bool) -> str:
    measure = "gap" if request.model in ("synthesis", "wavelet") else "residual"
    reached = f"{measure} = {outcome.residual:.1e} after {outcome.nit} iterations"
    if outcome.success and request.stop != "gap":
        return f"converged by the rule stop={request.stop!r}, with {reached}"
    if outcome.success:
        return f"converged: {reached}"
    if cancelled:
        return f"stopped by the callback: {reached}; let it run longer to converge"
    if request.method == "dppm-paper":
        remedy = "the paper's settings do not suit this system, so use method='dppm'"
    else:
        remedy = "raise max_iter or tol" if outcome.nit >= request.max_iter else "rounding allows no more, so raise tol"
    if outcome.residual <= request.tol and request.stop == "gap":
        return f"stopped at max_iter before the weights were final: {reached}; raise max_iter"
    ending = "stopped at max_iter" if outcome.nit >= request.max_iter else "stalled"
    if request.stop != "gap":
        return f"{ending} before stop={request.stop!r} was met at tol = {request.tol:g}, with {reached}; {remedy}"
    return f"{ending}: {reached}, above tol = {request.tol:g}; {remedy}"
