"""The wavelet model's lasso, with the passes of DPPM merged into its transforms.

Its vectors have 15 entries for each pixel, so an iteration waits for memory. One sweep makes the direction and
synthesises it; another analyses the change of the image, moves x and g, and takes the sums for the next direction and
for the gap. f is never stored, and x and g are moved in place.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...sparse.lasso._data_term import Fit, dot
from ...sparse.lasso._lasso import Lasso
from ...sparse.lasso._loops import optimality, root_past_jumps
from ...sparse.lasso._passes import Passes
from ...sparse.penalties._entries import Entries
from ..lanes._vectors import aligned
from . import _loops
from ._data_term import WaveletTerm

_TINY = 1e-12  # of the noise. An entry that only ever shrinks would end as a denormal number, which is slow.


@dataclass(slots=True)
class SweptFit(Fit):
    """A fit with the sums of the sweep that made it. Its `r` is that of the run's start."""

    penalty: float
    ratio: float
    gx: float


class WaveletLasso(Lasso):
    """lam is 1, and the weights start as zeros. Those of the free unknowns stay so."""

    term: WaveletTerm

    def __init__(self, term: WaveletTerm) -> None:
        w, self.work = (aligned([term.size], term.transform.dtype) for _ in range(2))
        super().__init__(term, Entries(w, nonneg=False, is_real=True), gamma=1.0, lam=1.0)

    def passes(self) -> Passes:
        return SweptPasses(self)

    def optimality(self, fit: Fit, lam: float) -> tuple[float, float, float]:
        """A dual point needs g = 0 on the free unknowns. What is left is charged over their distance from the optimum.

        That is taken to be how far they have come from their start at 0, plus the noise in each.
        """
        count = self.term.transform.size
        if isinstance(fit, SweptFit):
            penalty, ratio, gx = fit.penalty, fit.ratio, fit.gx
        else:
            penalty, ratio, gx, _, _ = optimality(fit.x[:count], fit.g[:count], self.w[:count], 1.0, False)
        m, g = fit.x[count:], fit.g[count:]
        return penalty, ratio, gx + math.sqrt(dot(g, g) * (dot(m, m) + m.size))


class SweptPasses(Passes):
    """Each fit takes the place of the one before it, whose objective was greater."""

    lasso: WaveletLasso

    def __init__(self, lasso: WaveletLasso) -> None:
        super().__init__(lasso)
        self._transform = lasso.term.transform
        self._real = self._transform.dtype
        self._free = slice(self._transform.size, None)

    def start(self, fit: Fit) -> float:
        fit.x, self._lam = fit.x.astype(self._real, copy=False), self.lasso.lam
        self.lasso.work.fill(0)
        return -self.conjugate(fit, self.lasso.work, 0.0)[1]

    def residual(self, fit: Fit, d: Array) -> tuple[float, float, float]:
        """Where continuation has changed the system, the method starts afresh."""
        return self._residual if self.lasso.lam == self._lam else (self.start(fit), 0.0, 0.0)

    def steepest(self, fit: Fit) -> Array:
        return self.conjugate(fit, self.lasso.work, 0.0)[0] if self._beta else self.lasso.work

    def conjugate(self, fit: Fit, d: Array, beta: float) -> tuple[Array, float]:
        self._beta, self._rate = beta, 1 / self.lasso.gamma
        numbers = self._numbers(0, 1, self.lasso.lam, self._rate, beta)
        channels, free = self._vectors(fit, d)
        self._synthesis, sums = self._transform.synthesising(
            lambda k, sums, *common: _loops.direct(*common, channels[k], numbers, sums)
        )
        _loops.direct_row(*free, numbers, sums[0])
        fd, self._dd, self._gd, self._slope, self._falling = sums.sum(axis=0)[:5].tolist()
        return d, fd

    def curvature(self, d: Array) -> float:
        m = d[self._free]
        self._change, pull = self.lasso.term.response(self._synthesis, m)
        self._explained = m - pull
        self._curvature = self._dd - dot(self._synthesis, self._change) - dot(m, self._explained)
        return self._curvature

    def search(self, fit: Fit, d: Array, curvature: float) -> tuple[float, float]:
        if not self._slope < 0:
            return 0.0, 0.0
        smooth = -self._slope / curvature
        at, jump = np.empty((2, round(self._falling)), self._real)
        count = _loops.crossings(
            fit.x, self.lasso.w, d, *self._numbers(smooth, 2 * self.lasso.lam / curvature), at, jump
        )
        return root_past_jumps(smooth, at, jump, count), smooth

    def advance(self, fit: Fit, d: Array, alpha: float) -> Fit:
        rounding = 4 * np.finfo(self._real).eps
        numbers = self._numbers(0, rounding, _TINY, self.lasso.lam, self._rate, 1 / self.lasso.gamma, alpha)
        channels, free = self._vectors(fit, d)
        sums = self._transform.analysing(
            self._change, lambda k, sums, *common: _loops.advance(*common, channels[k], numbers, sums)
        )
        penalty, gx = sums[:, 3:5].sum(axis=0).tolist()
        ratio = float(sums[:, 5].max())
        _loops.advance_row(*free, self._explained, numbers, sums[0])
        self._residual = tuple(sums[:, :3].sum(axis=0).tolist())
        rr = fit.rr + alpha * (2 * self._gd + alpha * self._curvature)
        return SweptFit(fit.x, fit.g, max(rr, 0.0), fit.r, penalty, ratio, gx)

    def _numbers(self, *values: Any) -> tuple[Any, ...]:
        return tuple(map(self._real, values))

    def _vectors(self, fit: Fit, d: Array) -> tuple[list[tuple[Array, ...]], list[Array]]:
        """x, g, w and d: for each channel, and for the free unknowns."""
        vectors = fit.x, fit.g, self.lasso.w, d
        return list(zip(*map(self._transform.rows, vectors), strict=True)), [each[self._free] for each in vectors]
