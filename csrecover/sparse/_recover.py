"""`recover`: a sparse signal from few measurements."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._result import warn_doubtful, warn_stopped_short
from .._workers import check_workers, thread_limit
from ..monotone import Monitor
from ._assemble import assemble
from ._describe import describe
from ._problem import Problem
from ._result import RecoveryResult
from .forms._answer import MAX_ITER, Request, answer
from .forms.estimate import conditioned
from .methods._solver import METHODS


def recover(
    A: Any,
    b: ArrayLike,
    *,
    lam: float | None = None,
    noise: float | None = None,
    residual: float | None = None,
    basis: Any = None,
    shape: tuple[int, ...] | None = None,
    weights: ArrayLike | None = None,
    nonneg: bool = False,
    real: bool = False,
    debias: bool = False,
    method: str = "dppm",
    tol: float = 1e-6,
    max_iter: int | None = None,
    x0: ArrayLike | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool | None = None,
    joint: bool = False,
    groups: ArrayLike | None = None,
    radius: float | None = None,
    ridge: float = 0.0,
    workers: int | None = None,
) -> RecoveryResult:
    """Recover a sparse x from the measurements b ≈ A x.

    Give at most one of `lam`, `residual`, `radius` and `noise`. With none, the best estimate is made from the data:
    lam is chosen by generalised cross-validation, and a signal that proves exactly sparse is refitted and pruned.
    That estimate does not depend on the columns' units, and warns where the data cannot support it.
    For a picture use `reconstruct`, whose prior gives several dB more than any basis.

    Parameters
    ----------
    A : array, sparse matrix or operator
        m × n, real or complex. An operator needs ``shape``, ``matvec`` and ``rmatvec``; its adjoint is checked.
    b : array_like
        Shape (m,), or (m, k) for k problems, which are separate unless `joint`.
    lam : float, optional
        Minimise ½‖Ax − b‖² + lam Σ weightsᵢ·|xᵢ|.
    noise : float, optional
        The noise's standard deviation per measurement (root mean square, if complex), for the best estimate.
    residual : float, optional
        Minimise Σ weightsᵢ·|xᵢ| subject to ‖Ax − b‖ ≤ residual. 0 is basis pursuit, met to 1e-9·‖b‖.
    basis : str, matrix or operator, optional
        x = basis · coef, with coef sparse: "dct", a wavelet such as "db4", or a map from coefficients to signals.
    shape : tuple of int, optional
        The shape of x, for images. A named basis works over these axes, or else over ``A.dims`` if A has them.
    weights : array_like, optional
        One nonnegative weight for each coefficient; 0 leaves it free, and infinity holds it at 0. With `groups`,
        one for each group in the order of the sorted labels, or one for each coefficient that is the same (or
        infinite) throughout a group. With `joint`, one for each row.
    nonneg : bool
        Keep x ≥ 0. Not together with `basis`.
    real : bool
        Keep x real although A or b is complex, as for Fourier samples of a photograph.
    debias : bool
        Refit the nonzero entries by least squares, which undoes the shrinkage.
    method : {"dppm", "dppm-plain", "dppm-paper", "spg", "fista"}
        "dppm" is the fast one. "dppm-plain" projects at every step, "dppm-paper" has the paper's constants and
        rarely converges here, and "spg" and "fista" are baselines.
    tol : float
        Stop when the duality gap is at most this share of the objective.
    max_iter : int, optional
        The most iterations for each right-hand side; 20,000 by default.
    x0 : array_like, optional
        Coefficients to start from, such as an earlier result's `coef`. Used with `lam`, `residual` and `radius`.
    callback : callable, optional
        Called with x after each iteration. It stops the run by returning True or raising StopIteration.
    progress : bool, optional
        Show a progress bar. By default long runs show one in terminals and notebooks.
    joint : bool
        The columns of b share one support: the penalty is Σ weightsᵢ·‖row i of x‖, and ‖Ax − b‖ is the Frobenius norm.
    groups : int or array_like, optional
        A label for each coefficient, or the size of consecutive groups. The penalty is Σ weightsⱼ·‖group j‖, not
        scaled by the groups' sizes. With `joint`, these are groups of rows.
    radius : float, optional
        Minimise ½‖Ax − b‖² subject to the penalty being at most this.
    ridge : float
        Add ½·ridge·‖x‖² to what is minimised; with a `basis`, of the coefficients.
    workers : int, optional
        The most threads that the call may use, those of BLAS and `scipy.fft` included; -1 is all cores. By default
        the usable cores, within ``OMP_NUM_THREADS`` and ``NUMBA_NUM_THREADS``.

    Returns
    -------
    RecoveryResult

    Warns
    -----
    ConvergenceWarning
        If the run stops short of `tol`.
    DiagnosticWarning
        If the answer is in doubt. The warning names the cause.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.recover([[1, 0], [0, 1]], [3, 0.5], lam=1).x
    array([2., 0.])
    """
    given = {"lam": lam, "noise": noise, "residual": residual, "radius": radius}
    values = {name: check.number(name, value) for name, value in given.items() if value is not None}
    if len(values) > 1:
        raise ValueError(f"give at most one of lam, noise, residual and radius, not {' and '.join(values)}")
    method, tol, max_iter = check_run(method, tol, max_iter)
    check.optional_callable("callback", callback)
    lam, noise, residual, radius = (values.get(name) for name in given)
    request = Request(lam, noise, residual, bool(debias), method, tol, radius)
    with thread_limit(check_workers(workers)):
        problem = describe(A, b, basis, shape, weights, nonneg, real, joint, groups, ridge)
        result = _run(problem, request, max_iter, x0, callback, progress)
    if not result.success:
        warn_stopped_short(result.message)
    elif result._doubt:
        warn_doubtful(result._doubt)
    return result


def solve_lasso(
    A: Any,
    b: Array,
    *,
    lam: float,
    method: str = "dppm",
    tol: float = 1e-6,
    max_iter: int | None = None,
    x0: Array | None = None,
    callback: Callable[[Array], object] | None = None,
    progress: bool | None = None,
    continuation: bool = True,
    label: str = "",
) -> RecoveryResult:
    """`recover` with `lam`, for callers inside the package that give their own warning and `label` the bar."""
    method, tol, max_iter = check_run(method, tol, max_iter)
    problem = describe(A, b, None, None, None, False, False)
    request = Request(lam, None, None, False, method, tol, continuation=continuation)
    return _run(problem, request, max_iter, x0, callback, progress, label)


def _run(
    problem: Problem,
    request: Request,
    max_iter: int,
    x0: Any,
    callback: Callable[[Array], object] | None,
    progress: bool | None,
    label: str = "",
) -> RecoveryResult:
    spread = None
    if request.searches:
        with np.errstate(all="ignore"), problem.threads():
            problem, spread = conditioned(problem, request.method)
    starts = [None] * len(problem.columns) if x0 is None else problem.starts(x0)
    answers, nit = [], 0
    for column, start in zip(problem.columns, starts, strict=True):
        monitor = Monitor(max_iter, callback, progress, label or request.method)
        with np.errstate(all="ignore"), problem.threads(), monitor:
            answers.append(answer(problem, column, start, request, monitor, spread))
        nit += monitor.nit
    return assemble(problem, request, answers, nit)


def check_run(method: str, tol: float, max_iter: int | None) -> tuple[str, float, int]:
    max_iter = MAX_ITER if max_iter is None else check.integer("max_iter", max_iter, minimum=0)
    return check.choice("method", method, METHODS), check.number("tol", tol), max_iter
