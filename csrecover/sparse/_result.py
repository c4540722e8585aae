"""What `recover` and `recover_path` return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._result import Result


@dataclass(frozen=True, repr=False, eq=False)
class RecoveryResult(Result):
    """What `recover` returns.

    Attributes
    ----------
    x : ndarray
        The signal.
    coef : ndarray
        Its sparse coefficients; without a basis, the same values as `x`.
    lam : float
        The weight given or found; an array if one was found for each of several separate right-hand sides.
    objective : float
        Before any refit: the penalty in the `residual` form, ½‖Ax − b‖² in the `radius` form, and otherwise the
        lasso's; each with any ridge. Summed over the right-hand sides.
    gap : float
        The duality gap divided by the objective; the largest over the right-hand sides.
    success : bool
        Whether ``gap <= tol``, or the rule that `stop` names was met, and any bound on the residual holds.
        `message` says why the run ended.
    nit, nprod : int
        Iterations, and applications of A and of Aᴴ with set-up included. Work on some columns of an explicit
        matrix counts as its share of a full product.
    history : dict of ndarray
        ``objective``, ``gap``, ``nprod``, ``nit`` and ``time`` at each check of the gap.
    """

    x: Array
    coef: Array = field(repr=False)
    lam: Any
    objective: float
    gap: float
    success: bool
    message: str
    nit: int
    nprod: int
    history: dict[str, Array] = field(repr=False)
    _is_image: bool = field(default=False, repr=False)
    _searched: bool = field(default=False, repr=False)  # The history then runs over many weights.
    _doubt: str = field(default="", repr=False)

    def _summary(self) -> list[tuple[str, str]]:
        x, *rest = super()._summary()
        return [x, ("nonzeros", str(np.count_nonzero(self.coef))), *rest]

    def plot(self, truth: ArrayLike | None = None) -> Any:
        """Draw the signal, against `truth` if given, and the convergence. Returns the Matplotlib figure."""
        return self._draw(
            "recovery", self.x, truth, history=None if self._searched else self.history, image=self._is_image
        )


@dataclass(frozen=True, repr=False, eq=False)
class PathResult(Result):
    """What `recover_path` returns. The last axis of each array runs along `lams`.

    The attributes are those of `RecoveryResult`, with `residual` for ‖Ax − b‖.
    """

    lams: Array
    x: Array
    coef: Array = field(repr=False)
    objective: Array = field(repr=False)
    residual: Array = field(repr=False)
    gap: Array = field(repr=False)
    success: bool
    message: str
    nit: int
    nprod: int

    def plot(self) -> Any:
        """Draw the coefficients and the residual against lam. Returns the Matplotlib figure."""
        return self._draw("path", self.lams, self.coef, self.residual)
