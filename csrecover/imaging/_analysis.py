"""Restoring one picture, or one tile, with the analysis model: minimise data(K x) + Σ wᵢ |(W x)ᵢ|."""

import contextlib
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
from ._threads import Crew

_PILOT_TOL, _PILOT_LENGTH = 0.03, 20
_PILOT_STRENGTH = 0.6  # Lighter weights keep the faint detail that the final ones should know of.


@dataclass(frozen=True)
class Problem:
    """A system, and the parts of it that reweighting changes."""

    grid: Grid
    system: Splitting
    penalties: list[FramePenalty]
    penalised: Array  # the part of the grid on which the penalty acts

    def reweight(self, strength: float) -> None:
        for penalty in self.penalties:
            penalty.reweight(strength)
        self.settle()

    def settle(self) -> None:
        """Make the system ready after a change of weights."""
        if not self.penalised.all():
            for penalty in self.penalties:
                penalty.confine(self.penalised)
        self.system.refresh(self.penalties)


def restore(
    piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, monitor: Monitor, threads: int = 1
) -> Outcome:
    """Solve with the given `lam`, or else take the weights from the start, and again from a short pilot run."""
    branched = request.poisson or piece[1] is not None or any(low != "periodic" for low, _ in sides)
    with contextlib.closing(Crew(threads, piece[0].size, branched=branched)) as crew:
        problem = build(piece, sides, request, chosen, crew)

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
        elif not problem.penalised.all():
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


def build(piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, crew: Crew) -> Problem:
    """The system for one piece, at its start."""
    (picture, valid), units, dtype = piece, chosen.units, request.dtype
    grid = Grid(picture.shape[:-1], request.kernel.shape, sides)
    workers = crew.fft_workers
    K = _fourier.transfer(request.kernel.astype(dtype), grid.shape)
    b = units.enter(picture, valid, dtype)
    known = np.ones((1, *grid.picture), bool) if valid is None else np.moveaxis(valid, -1, 0)
    if not known.all():
        b = units.rotate(fill_holes(units.rotate_back(b), known))
    b, known = grid.extend(b), grid.embed(known)
    complete = bool(known.all())
    start = grid.mirror(wiener_start(b, None if complete else np.max(known, axis=0), K, chosen.amplitudes, workers))

    levels = zip(frame(request.wavelet, len(grid.shape)), chosen.weights, strict=True)
    penalties = [FramePenalty(level, weights, grid.shape, dtype, crew.strips) for level, weights in levels]
    blocks: list[Block] = [*penalties]
    mu = float(chosen.weights[0].mu[0].mean())
    least_squares = None
    if complete and not request.poisson:
        least_squares = (K, _fourier.forward(b, workers))
    elif request.poisson:
        blocks.append(PoissonData(b, known, K, 0.23 * mu**0.75, units))
    else:  # Observed pixels would like a metric of 1. The others move only if, through K, it is not far above μ.
        metric = min(0.75 * mu**0.5, mu / float(np.square(request.kernel).sum()))
        blocks.append(GaussianData(b, known, K, metric, units))
    if request.nonneg or grid.has_mirror:
        blocks.append(Constraint(b, grid, (0.37 if grid.has_mirror else 0.1) * mu, units, nonneg=request.nonneg))
    system = Splitting(blocks, start, chosen.objective * b.size, least_squares, crew)
    # A mirrored margin is not penalised a second time. Nor, unless the problem is given, is the part of an unknown
    # one that no pixel sees: smoothing it would take most of the iterations and change nothing in the picture.
    penalised = grid.unmirrored() if request.lam is not None else grid.unmirrored() & grid.seen(request.kernel)
    return Problem(grid, system, penalties, penalised)
