"""A picture, or one tile of it, seen through a blur."""

from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from .. import _fourier
from .._grid import Grid, Sides
from .._request import Request
from ..calibration._blur import Calibration
from ..calibration._crops import Piece
from ..calibration._holes import fill_holes
from ..splitting._block import Block
from ..splitting._problem import Measurement
from ._constraint import Constraint
from ._gaussian import gaussian_term
from ._poisson import poisson_term
from ._wiener import wiener_start

_DATA_TERMS = {"gaussian": gaussian_term, "poisson": poisson_term}


def blurred(piece: Piece, sides: Sequence[Sides], request: Request, chosen: Calibration, workers: int) -> Measurement:
    (picture, valid), units, dtype = piece, chosen.units, request.dtype
    grid = Grid(picture.shape[:-1], request.kernel.shape, sides)
    K = _fourier.transfer(request.kernel.astype(dtype), grid.shape)
    b = units.enter(picture, valid, dtype)
    known = np.ones((1, *grid.picture), bool) if valid is None else np.moveaxis(valid, -1, 0)
    if not known.all():
        b = units.rotate(fill_holes(units.rotate_back(b), known))
    b, known = grid.extend(b), grid.embed(known)
    start = wiener_start(b, None if known.all() else np.max(known, axis=0), K, chosen.amplitudes, workers)

    mu = chosen.prior.metric
    term = _DATA_TERMS[chosen.sensor](b, known, K, request.kernel, mu, units)
    blocks: list[Block] = [] if term is None else [term]
    if request.nonneg or grid.has_mirror:
        blocks.append(Constraint(b, grid, (0.37 if grid.has_mirror else 0.1) * mu, units, nonneg=request.nonneg))
    # A mirrored margin is not penalised a second time. Nor, unless the problem is given, is the part of an unknown
    # one that no pixel sees: smoothing it would take most of the iterations and change nothing in the picture.
    penalised = grid.unmirrored() if request.lam is not None else grid.unmirrored() & grid.seen(request.kernel)

    def leave(x: Array) -> Array:
        result = units.leave(x[grid.inside])
        return np.maximum(result, 0) if request.nonneg else result

    least_squares = (K, _fourier.forward(b, workers)) if term is None else None
    return Measurement(blocks, least_squares, grid.mirror(start), penalised, leave)
