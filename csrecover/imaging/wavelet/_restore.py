"""Restoring one piece with the wavelet model: a Wiener start, a short pilot run for the weights, and the lasso."""

import contextlib
from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from ...monotone import Monitor, StoppingRule
from ...sparse.lasso._data_term import Fit
from ...sparse.methods._accelerated import accelerated
from ...sparse.methods._solver import Solver
from .. import _fourier
from .._fitted import FITTED
from .._grid import Grid, Sides
from .._outcome import Outcome
from .._request import Request
from ..calibration._blur import Calibration
from ..lanes._vectors import aligned, padded
from ..measurement._start import start_and_glare
from ..measurement._varying_noise import noise_in_result
from ..priors._frames import neighbouring_lines
from ..priors._packet_prior import PacketPrior, WeightRule
from ..sensors._reading import Reading
from ..splitting._threads import Crew
from . import _loops
from ._data_term import Observation, WaveletTerm
from ._lasso import WaveletLasso
from ._transform import Transform

_PILOT_LENGTH = 8  # iterations


def restore_with_packets(
    reading: Reading, sides: Sequence[Sides], request: Request, chosen: Calibration, monitor: Monitor, threads: int
) -> Outcome:
    prior, units = chosen.prior, chosen.units
    assert isinstance(prior, PacketPrior)
    # A mirror is no division of spectra. The unknown border, of which it is a special case, takes its place.
    sides = [pair if pair[0] == "periodic" else ("unknown", "unknown") for pair in sides]
    grid = Grid(reading.light.shape[:-1], request.kernel.shape, sides)
    with contextlib.closing(Crew(threads, reading.light.size)) as crew:
        observation, start = _observe(reading, grid, request, chosen, crew.fft_workers)
        transform = Transform(prior.packets, prior.mu, grid.shape, request.dtype, crew.strips)
        term = WaveletTerm(observation, transform, crew.fft_workers)
        x = aligned([term.size], request.dtype)
        transform.analyse(start, x)
        del observation, start
        lasso = WaveletLasso(term)
        fit = term.at(x)
        if prior.rule is None:
            transform.bands(lasso.w)[...] = (prior.lam / np.sqrt(prior.mu))[:, None, :, None]
        else:
            fit = _weigh_by_pilot(lasso, fit, prior.rule, _local_noise(reading, grid, request, chosen))
        if request.x0 is not None:
            transform.analyse(grid.extend(units.enter(request.x0, None, request.dtype)), fit.x)
            fit = term.at(fit.x)

        def picture(x: Array) -> Array:
            return units.leave(term.image(x.astype(request.dtype, copy=False))[grid.inside])

        monitor.convert = picture
        fit, gap, success = solve(lasso, fit, request, monitor)
        history = monitor.history()
        history["residual"] = history["gap"]
        if prior.rule is None:
            history["objective"] *= units.scale**2
        return Outcome(picture(fit.x), success, gap, monitor.nit, history)


def solve(lasso: WaveletLasso, fit: Fit, request: Request, monitor: Monitor) -> tuple[Fit, float, bool]:
    """The run on which the methods are compared, its gap and its success. Products are counted from its start."""
    if request.method not in ("dppm", "dppm-orthant"):
        fit = lasso.term.at(fit.x)  # The pilot did not keep r up to date.
    lasso.term.A.count, lasso.gamma = 0, 1.0
    solver, rule = Solver(lasso.term, lasso, request.method, monitor), StoppingRule(request.stop, request.tol)
    if not request.continuation:
        solver.fall = 0.0
    with np.errstate(all="ignore"):
        fit = solver.until(fit, 1.0, rule)
        return fit, solver.observe(fit, 1.0).gap, rule.met


def _observe(
    reading: Reading, grid: Grid, request: Request, chosen: Calibration, workers: int
) -> tuple[Observation, Array]:
    """The data and the Wiener estimate, whose blur is the first guess for what is missing or clipped."""
    units, dtype = chosen.units, request.dtype
    b = grid.extend(units.enter(reading.light, None, dtype))
    if request.kernels is None:
        K = own = _fourier.transfer(request.kernel.astype(dtype), grid.shape)
    else:
        own = np.stack([_fourier.transfer(each.astype(dtype), grid.shape) for each in request.kernels])
        K = _fourier.mixing(own, units.rotation)
    start, _ = start_and_glare(reading, b, own, grid, request, chosen, workers)
    missing = ~grid.flags(reading.exact)
    if missing.any():
        guess = _fourier.convolve(units.rotate_back(start), own, workers)
        b = units.rotate(np.where(missing, guess, units.rotate_back(b)))
    return Observation(b, K, missing, units.rotation), start


def _local_noise(reading: Reading, grid: Grid, request: Request, chosen: Calibration) -> Array:
    """The level of the noise at each pixel of the result.

    The data term cannot weigh pixels and still be a division of spectra, so the penalty is weighted the other way.
    """
    if reading.noise is None:
        return np.ones((reading.light.shape[-1], *grid.shape), request.dtype)
    variance: Array = np.square(np.moveaxis(reading.noise, -1, 0) / chosen.units.scale).astype(request.dtype)
    return noise_in_result(grid.extend(variance), request.kernel, chosen.units.rotation)


def _weigh_by_pilot(lasso: WaveletLasso, fit: Fit, rule: WeightRule, noise: Array) -> Fit:
    """Set the weights from the start, run DPPM for a few iterations, and set them again. Returns where it ended.

    The pilot's weights are lighter, to keep the faint detail that the final ones should know of.
    """
    _reweight(lasso, fit, rule, noise, FITTED["packets.pilot.top"], FITTED["packets.pilot.floor"])
    with np.errstate(all="ignore"):
        *_, fit = Monitor(_PILOT_LENGTH).follow(accelerated(lasso, fit), lambda fit: fit.x)
    _reweight(lasso, fit, rule, noise, 1.0, 1.0)
    return Fit(fit.x, fit.g, fit.rr, fit.r)


def _reweight(lasso: WaveletLasso, fit: Fit, rule: WeightRule, noise: Array, top: float, floor: float) -> None:
    """Light weights where the coefficients are large, and heavy ones where they are small."""
    transform = lasso.term.transform
    real, (channels, lines, bands, n) = transform.dtype, transform.layout
    x, g, w = map(transform.bands, (fit.x, fit.g, lasso.w))
    size = transform.bands(lasso.work)[0]
    around = neighbouring_lines(transform.shape, np.arange(-1, 2))
    mixing = np.ascontiguousarray(rule.mixing / (3 * around.shape[1]), real)
    centre = transform.packets.reach // 2  # of a coefficient's pixels
    noise = np.roll(noise, -centre, range(1, noise.ndim)).reshape(channels, lines, n)
    root = np.sqrt(transform.mu)  # The unknowns are √μ c.
    tops, floors, least = (each.astype(real) for each in (top * rule.top / root, floor * rule.floor, rule.least / root))
    rows = tuple(range(0, bands * padded(n), padded(n)))

    for k in range(channels):
        factors = (rule.shares[k][:, None] / root).astype(real)
        constants = real(0), mixing, real(FITTED["packets.own"]), tops[k], floors[k], least[k]

        def measure(strip: tuple[int, int], factors: Array = factors) -> None:
            _loops.magnitudes(*strip, x, g, factors, real(FITTED["packets.hidden"]), size)

        def weigh(strip: tuple[int, int], k: int = k, constants: object = constants) -> None:
            room = aligned([n + 2], real), aligned([bands, padded(n)], real), rows
            _loops.reweight(*strip, size, around, noise[k], constants, room, w[k])

        transform.team.map(measure, transform.strips)
        transform.team.map(weigh, transform.strips)
