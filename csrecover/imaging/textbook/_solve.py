"""Restoring a picture with the synthesis model, on which every method runs from one start to one stopping test."""

from collections.abc import Callable

import numpy as np

from ..._checks import Array
from ...monotone import Monitor
from .. import _fourier
from .._outcome import Outcome
from .._request import Request
from .._units import Units
from ..calibration._blur import Calibration
from ..calibration._crops import Piece
from ..measurement._constraint import Constraint
from ..measurement._gaussian import GaussianData
from ..splitting._block import Block
from ..splitting._state import State
from ..splitting._system import iterates
from ._penalty import BasisPenalty
from ._problem import Textbook

_WAVELET = "db2"
_PRODUCTS_PER_EVALUATION = 2  # a transform each way and an FFT pair, as in one A and one Aᵀ
_PRODUCTS_PER_CHECK = 3
_CHECK_EVERY = 4  # iterations, and more as the run grows long


def restore_in_basis(
    piece: Piece,
    request: Request,
    chosen: Calibration,
    callback: Callable[[Array], object] | None,
    progress: bool | None,
) -> Outcome:
    problem = Textbook(piece, request.kernel, request.boundary, request.wavelet or _WAVELET, request.levels)
    if request.method in ("dppm", "dppm-plain"):
        with Monitor(request.max_iter, callback, progress, request.method) as monitor:
            return _preconditioned(problem, request, chosen, monitor)

    from ...sparse import solve_lasso

    result = solve_lasso(
        problem.operator(),
        problem.b.reshape(-1),
        lam=chosen.lam,
        method="dppm" if request.method == "dppm-orthant" else request.method,  # `recover` has only the orthant
        tol=request.tol,
        max_iter=request.max_iter,
        x0=problem.start(),
        callback=None if callback is None else lambda c: callback(problem.picture(c)),
        progress=progress,
        label=request.method,
        continuation=request.method != "dppm-orthant",  # From the blurred picture it costs DPPM, but helps SPG.
    )
    history = {**result.history, "residual": result.history["gap"]}
    return Outcome(problem.picture(result.coef), result.success, result.gap, result.nit, history)


def _preconditioned(problem: Textbook, request: Request, chosen: Calibration, monitor: Monitor) -> Outcome:
    lam, b, grid = chosen.lam, problem.b, problem.grid
    mu = float(np.clip(0.1 * lam / chosen.detail, 1e-10, 1))
    penalty, as_given = BasisPenalty(problem, lam, mu), Units(np.zeros(len(b)), 1.0)
    blocks: list[Block] = [penalty]
    if not problem.complete:
        blocks.append(GaussianData(b, problem.valid, problem.K, 0.3 * mu**0.5, as_given))
    if grid.has_mirror:
        blocks.append(Constraint(b, grid, mu, as_given))
    least_squares = (problem.K, _fourier.forward(b)) if problem.complete else None
    state = State(blocks, problem.filled, mu * chosen.detail**2 * b.size, least_squares)

    best, least, bound, checks = problem.start(), np.inf, 0.0, 0
    negligible = 1e-26 * float(np.square(b).sum())  # an objective that is all rounding

    def check(c: Array) -> float:
        """The relative gap between the least objective and the greatest lower bound so far."""
        nonlocal best, least, bound, checks
        objective, lower = problem.bounds(c, state.image, lam)
        if objective < least:
            best, least = c, objective
        bound, checks = max(bound, lower), checks + 1
        gap = max(least - bound, 0) / least if least > negligible else 0.0
        nprod = _PRODUCTS_PER_EVALUATION * (state.sweeps + 1) + _PRODUCTS_PER_CHECK * checks
        monitor.record(objective=least, gap=gap, residual=gap, nprod=nprod)
        return gap

    gap, due = check(best), _CHECK_EVERY
    if gap > request.tol:
        points = iterates(state, request.method)
        for _ in monitor.follow(points, lambda _: problem.picture(penalty.coefficients)):
            if monitor.nit >= due or monitor.halted:
                gap, due = check(penalty.coefficients), monitor.nit + _CHECK_EVERY + monitor.nit // 8
                if gap <= request.tol:
                    break
    return Outcome(problem.picture(best), gap <= request.tol, gap, monitor.nit, monitor.history())
