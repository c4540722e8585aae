"""`solve_monotone`: DPPM on a user's own equation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._result import Result, warn_stopped_short
from ._constraints import as_projection, same_shape
from ._equations import equation
from ._iteration import dppm
from ._methods import Method, check_method
from ._monitor import Monitor


@dataclass(frozen=True, repr=False, eq=False)
class MonotoneResult(Result):
    """What `solve_monotone` returns.

    Attributes
    ----------
    x : ndarray
        The point of the set with the least ‖F‖ that was met.
    norm : float
        ‖F(x)‖.
    success : bool
        Whether ``norm <= tol``; `message` says why the run ended.
    nit, nfev : int
        Iterations, and evaluations of F.
    history : dict of ndarray
        ``residual`` (‖F‖), ``nfev``, ``nit`` and ``time`` at each iterate.
    """

    x: Array
    norm: float
    success: bool
    message: str
    nit: int
    nfev: int
    history: dict[str, Array] = field(repr=False)

    def plot(self) -> Any:
        """Draw ‖F‖ against evaluations, and return the Matplotlib figure."""
        return self._draw("convergence", self.history, x="nfev", y="residual")


def solve_monotone(
    F: Callable[[Array], ArrayLike],
    x0: ArrayLike,
    *,
    constraint: Any = None,
    method: Method = "dppm",
    tol: float = 1e-5,
    max_iter: int = 1000,
    callback: Callable[[Array], object] | None = None,
) -> MonotoneResult:
    """Solve F(x) = 0 for x in a closed convex set, where ⟨F(x) − F(y), x − y⟩ ≥ 0. No derivatives are needed.

    This finds roots. It does not solve a variational inequality, whose answer may have F ≠ 0 on the boundary.
    For a small smooth system with a Jacobian at hand, Newton's method is the better choice.

    Parameters
    ----------
    F : callable
        Maps a real array of the shape of `x0` to one of the same shape. The line search may call it outside the
        set; where it returns NaN or infinity, the step is shortened.
    x0 : array_like
        The start. It is projected onto the set first.
    constraint : None, "nonneg", (lower, upper) or callable
        The set: everything, x ≥ 0, a box (a bound is a number, an array or None), or a function that returns
        the nearest point of the set.
    method : {"dppm", "dppm-plain", "dppm-paper", "sgp", "mdyp"}, or a `projection_method`
        "dppm" keeps a trial point while ‖F‖ falls, and "dppm-plain" always projects. "dppm-paper" gives the
        published tables and has no guarantee of convergence. "sgp" (scalar spectral direction) and "mdyp" (our
        reconstruction of the paper's rival) are baselines.
    tol : float
        Stop when ‖F(x)‖₂ ≤ tol.
    max_iter : int
        The most iterations to take.
    callback : callable, optional
        Called with x after each iteration. It stops the run by returning True or raising StopIteration.

    Returns
    -------
    MonotoneResult
    """
    if not callable(F):
        raise TypeError(f"F must be a function, not {type(F).__name__}")
    start = check.finite_array("x0", x0)
    method = check_method(method)
    check.optional_callable("callback", callback)
    tol, max_iter = check.number("tol", tol), check.integer("max_iter", max_iter, minimum=0)
    system = equation(same_shape("F", F, start.shape), as_projection(constraint, start.shape), method)

    # Trial points may overflow F; the line search deals with that.
    with np.errstate(all="ignore"), Monitor(max_iter, callback) as monitor:
        best = system.evaluate(system.project(start))
        if not math.isfinite(best.norm):
            raise ValueError("F(x0) is NaN or infinite, or its norm overflows; start from another x0")
        for point in monitor.follow(dppm(system, best), lambda point: point.x.copy()):
            monitor.record(residual=point.norm, nfev=system.nfev)
            if point.norm < best.norm:
                best = point
            if best.norm <= tol:
                break

    success = best.norm <= tol
    message = f"converged: ‖F‖ = {best.norm:.2e}"
    if not success:
        reached = f"at ‖F‖ = {best.norm:.2e}, above tol = {tol:g}"
        advice = "check that F is monotone and has a root in the set"
        if monitor.cancelled:
            message = f"stopped by the callback {reached}; let it run longer to converge"
        elif monitor.halted:
            message = f"stopped after max_iter = {max_iter} iterations {reached}; raise max_iter, or {advice}"
        else:
            message = f"could make no further step {reached}; {advice}"
        warn_stopped_short(message)
    return MonotoneResult(best.x, best.norm, success, message, monitor.nit, system.nfev, monitor.history())
