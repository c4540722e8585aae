"""Judging a run by its certificates: which point is the best so far, and when to give up."""

import math

from ..lasso._data_term import Fit
from ..lasso._lasso import Certificate

_ROUNDING = 1e-12  # of an objective that has been carried along for many iterations


class Best:
    """The point of least objective. Between objectives that only rounding tells apart, the gap decides."""

    def __init__(self, fit: Fit, found: Certificate) -> None:
        self.fit, self._found = fit, found

    def offer(self, fit: Fit, found: Certificate) -> None:
        least, margin = self._found.objective, _ROUNDING if found.gap < self._found.gap else -_ROUNDING
        if found.objective < (1 + margin) * least:
            self.fit, self._found = fit, found


class Patience:
    """Notices when neither the objective nor the gap has reached a new low for a long time."""

    def __init__(self, limit: int) -> None:
        self._limit, self._idle = float(limit), 0
        self._objective = self._gap = math.inf

    def exhausted(self, certificate: Certificate) -> bool:
        self._idle += 1
        self._limit += 0.3  # A run that has been slow so far may go on slowly.
        if certificate.objective < (1 - 1e-14) * self._objective:
            self._objective, self._idle = certificate.objective, 0
        if certificate.gap < 0.99 * self._gap:
            self._gap, self._idle = certificate.gap, 0
        return self._idle > self._limit
