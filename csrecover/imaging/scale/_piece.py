"""Deblurring what fits into one system: a whole picture, or one tile."""

import contextlib
from collections.abc import Sequence

from ...monotone import Monitor
from .._grid import Sides
from .._request import Request
from .._result import Outcome
from ..calibration._blur import Calibration
from ..calibration._crops import Piece
from ..measurement._blur import blurred
from ..splitting._problem import Problem, solve
from ..splitting._threads import Crew


def restore(
    piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, monitor: Monitor, threads: int = 1
) -> Outcome:
    branched = request.poisson or piece[1] is not None or any(low != "periodic" for low, _ in sides)
    with contextlib.closing(Crew(threads, piece[0].size, branched=branched)) as crew:
        return solve(build(piece, sides, request, chosen, crew), request, monitor, adaptive=chosen.prior.adaptive)


def build(piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, crew: Crew) -> Problem:
    """The problem for one piece, at its start."""
    measurement = blurred(piece, sides, request, chosen, crew.fft_workers)
    penalties = chosen.prior.penalties(measurement.start.shape, request.dtype, crew.strips)
    return Problem(penalties, measurement, chosen.prior.objective, crew)
