"""Restoring one picture, or one tile, with the analysis model: minimise data(K x) + Σ wᵢ |(W x)ᵢ|."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..monotone import Monitor
from . import _fourier
from ._blocks import Constraint, GaussianData, PoissonData
from ._calibration import Calibration, Piece, fill_holes
from ._frames import frame
from ._grid import Grid, Sides
from ._penalty import FramePenalty
from ._request import Request
from ._result import Outcome
from ._start import wiener_start
from ._system import Block, Iterate, Splitting
from ._threads import Team

_PILOT_TOL, _PILOT_LENGTH = 0.03, 20
_PILOT_STRENGTH = 0.6  # Lighter weights keep the faint detail that the final ones should know of.

_PIXELS_PER_THREAD = 50_000  # with fewer, handing the work over takes longer than doing it
_PIXELS_PER_FFT_THREAD = 300_000


@dataclass(frozen=True)
class Problem:
    """A system, and the parts of it that reweighting changes."""

    grid: Grid
    system: Splitting
    penalties: list[FramePenalty]

    def reweight(self, strength: float) -> None:
        for penalty in self.penalties:
            penalty.reweight(strength)
        self.settle()

    def settle(self) -> None:
        """Make the system ready after a change of weights. A mirrored margin is not penalised a second time."""
        if self.grid.has_mirror:
            for penalty in self.penalties:
                penalty.confine(self.grid.unmirrored())
        self.system.refresh(self.penalties)


def restore(
    piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, monitor: Monitor, threads: int = 1
) -> Outcome:
    """Solve with the given `lam`, or else take the weights from the start, and again from a short pilot run."""
    with Team(max(1, min(threads, piece[0].size // _PIXELS_PER_THREAD))) as team:
        problem = build(piece, sides, request, chosen, team)

        def picture(point: Iterate) -> Array:
            result = chosen.units.leave(point.image[problem.grid.inside])
            return np.maximum(result, 0) if request.nonneg else result

        if request.lam is None:
            # The pilot is the same for every method and tolerance, so that all go on to solve one problem.
            problem.reweight(_PILOT_STRENGTH)
            for point in itertools.islice(monitor.follow(problem.system.iterates(), picture), _PILOT_LENGTH):
                monitor.record(residual=point.norm)
                if point.norm <= _PILOT_TOL:
                    break
            if monitor.halted:
                return Outcome(picture(point), False, point.norm, monitor.nit, monitor.history())
            problem.reweight(1.0)
        elif problem.grid.has_mirror:
            problem.settle()

        best = None
        for point in monitor.follow(problem.system.iterates(plain=request.method == "dppm-plain"), picture):
            monitor.record(residual=point.norm)
            if best is None or point.norm < best.norm:
                best = point
            if point.norm <= request.tol:
                break
    assert best is not None
    return Outcome(picture(best), best.norm <= request.tol, best.norm, monitor.nit, monitor.history())


def build(piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, team: Team) -> Problem:
    """The system for one piece, at its start."""
    (picture, valid), units, dtype = piece, chosen.units, request.dtype
    grid = Grid(picture.shape[:-1], request.kernel.shape, sides)
    workers = max(1, min(team.size, grid.size * picture.shape[-1] // _PIXELS_PER_FFT_THREAD))
    K = _fourier.transfer(request.kernel.astype(dtype), grid.shape)
    b = units.enter(picture, valid, dtype)
    known = np.ones((1, *grid.picture), bool) if valid is None else np.moveaxis(valid, -1, 0)
    if not known.all():
        b = units.rotate(fill_holes(units.rotate_back(b), known))
    b, known = grid.extend(b), grid.embed(known)
    complete = bool(known.all())
    start = wiener_start(b, None if complete else np.max(known, axis=0), K, chosen.amplitudes, workers)

    levels = zip(frame(request.wavelet, len(grid.shape)), chosen.weights, strict=True)
    penalties = [FramePenalty(level, weights, grid.shape, dtype, team) for level, weights in levels]
    blocks: list[Block] = [*penalties]
    mu = float(chosen.weights[0].mu[0].mean())
    least_squares = None
    if complete and not request.poisson:
        least_squares = (K, _fourier.forward(b, workers))
    elif request.poisson:
        blocks.append(PoissonData(b, known, K, 0.23 * mu**0.75, units))
    else:  # The metric is a compromise: observed pixels would like 1, and the others μ.
        blocks.append(GaussianData(b, known, K, 1.1 * mu**0.75, units))
    if request.nonneg or grid.has_mirror:
        blocks.append(Constraint(b, grid, (0.37 if grid.has_mirror else 0.1) * mu, units, nonneg=request.nonneg))
    system = Splitting(blocks, start, chosen.objective * b.size, least_squares, workers)
    system.seed()
    return Problem(grid, system, penalties)
