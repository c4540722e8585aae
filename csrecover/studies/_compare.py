"""`compare`: several methods on one problem."""

import html
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .. import _checks as check
from .._checks import Array
from .._result import ConvergenceWarning, warn_stopped_short
from ..imaging import deblur
from ..metrics import peak, psnr, snr
from ..operators._linear_map import as_linear_map
from ..sparse import recover
from ..sparse.methods._solver import METHODS
from ._gains import PRECONDITIONED, whose_gain
from ._table import Row, Table

_ON_ONE_SYSTEM = ("dppm", "spg", "fista")
_ON_AN_IMAGE = ("dppm", "dppm-orthant", "spg", "fista")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Table):
    """What `compare` returns. It prints as a table.

    Attributes
    ----------
    problem : str
        What was solved.
    rows : list of dict
        For each method: ``method``, ``snr`` or ``psnr`` if there was a reference, ``objective``, ``gap``, ``nit``,
        ``nprod``, ``time`` and ``success``. ``pandas.DataFrame`` takes them as they are.
    results : dict
        Each method's own result, by its name.
    success : bool
        Whether every method reached the tolerance.
    note : str
        For an image, which gain is DPPM's own and which the preconditioner's. It stands under the table and the plot.
    """

    problem: str
    rows: list[Row] = field(repr=False)
    results: dict[str, Any] = field(repr=False)
    success: bool
    note: str = field(default="", repr=False)
    _preconditioned: Sequence[str] = field(default=(), repr=False)  # the methods that have a system of their own

    def _table(self) -> tuple[str, Sequence[Row]]:
        return self.problem, self.rows

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *self.note.splitlines()])

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(html.escape, self.note.splitlines()))
        return super()._repr_html_() + (f"<p>{lines}</p>" if lines else "")

    def plot(self) -> Any:
        """Draw each method's gap against products and against time. Returns the Matplotlib figure."""
        histories = {
            f"{name}, preconditioned" if name in self._preconditioned else name: one.history
            for name, one in self.results.items()
        }
        return self._draw("comparison", histories, title=self.problem, note=self.note)


def compare(
    A: Any,
    b: ArrayLike | None = None,
    *,
    psf: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    methods: Sequence[str] | None = None,
    **options: Any,
) -> Comparison:
    """Run several methods on one problem, from the same start to the same duality gap.

    ``compare(A, b)`` recovers a signal. Every method sees A through products alone, so that the table compares the
    methods: `recover` is faster still on an explicit matrix, where it uses working sets.
    ``compare(image, psf=psf)`` deblurs an image, on the orthogonal-wavelet model that all methods can solve. There
    "dppm" is preconditioned by the blur, while "dppm-orthant" runs on the same system as "spg". The lead of
    "dppm-orthant" over "spg" is DPPM's own gain, and that of "dppm" over "dppm-orthant" is the preconditioner's.
    With ``model="wavelet"`` every method runs on the same system, and the pictures are far better.

    Parameters
    ----------
    A : matrix, operator or image
    b : array_like, optional
        The measurements of a signal.
    psf : array_like, optional
        The kernel of an image.
    reference : array_like, optional
        The truth, for SNR or PSNR.
    methods : sequence of str, optional
        Any of "dppm", "dppm-plain", "dppm-orthant", "dppm-paper", "spg" and "fista". By default "dppm", "spg" and
        "fista", and on the synthesis model also "dppm-orthant". Elsewhere that is another name for "dppm".
    **options
        Passed to `recover` or `deblur`. Without `lam` or `residual`, one weight is chosen from the data first.

    Returns
    -------
    Comparison
    """
    one_system = psf is None or options.get("model") == "wavelet"
    if methods is None:
        methods = _ON_ONE_SYSTEM if one_system else _ON_AN_IMAGE
    known = sorted({*METHODS, *_ON_AN_IMAGE})
    names = [check.choice("method", name, known) for name in ([methods] if isinstance(methods, str) else methods)]
    if not names:
        raise ValueError("methods is empty")
    if "method" in options:
        raise TypeError("compare takes methods=[...], not method")
    if (b is None) == (psf is None):
        raise ValueError("give either b, as in compare(A, b), or psf, as in compare(image, psf=psf)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # One warning below speaks for all.
        problem, run = _signal_problem(A, b, options) if psf is None else _image_problem(A, psf, options)
        rows, results = [], {}
        for name in dict.fromkeys(names):
            method = "dppm" if name == "dppm-orthant" and psf is None else name
            # Two iterations load the compiled code, and show a wrong reference before the long run.
            _score(reference, run(method=method, max_iter=2, callback=None, progress=False))
            start = time.perf_counter()
            result = results[name] = run(method=method)
            seconds = time.perf_counter() - start
            last = {key: column[-1].item() for key, column in result.history.items()}
            numbers = {key: getattr(result, key, last[key]) for key in ("objective", "gap", "nit", "nprod")}
            rows.append(
                {"method": name, **_score(reference, result), **numbers, "time": seconds, "success": result.success}
            )
    if psf is not None and reference is not None:
        problem += f", PSNR peak {peak(reference):g}"
    failures = [f"{name}: {result.message}" for name, result in results.items() if not result.success]
    if failures:
        warn_stopped_short(". ".join(failures))
    if one_system:
        return Comparison(problem, rows, results, not failures)
    return Comparison(problem, rows, results, not failures, whose_gain(rows), PRECONDITIONED)


def _signal_problem(A: Any, b: Any, options: dict[str, Any]) -> tuple[str, Callable[..., Any]]:
    data = check.numeric("b", b, allow_complex=True)
    if data.ndim > 1 and data.shape[1:] != (1,):
        raise ValueError(f"b must be one vector, not of shape {data.shape}; for an image, call compare(image, psf=psf)")
    if all(options.get(key) is None for key in ("lam", "residual", "radius")):
        chosen = (
            {"residual": 0} if options.get("noise") == 0 else {"lam": recover(A, data.ravel(), **_quiet(options)).lam}
        )
        options = options | chosen | {"noise": None}
    linear = as_linear_map("A", A)
    if linear.matrix is not None:
        linear.require_finite("A")
        A = LinearOperator(linear.shape, linear.forward, linear.adjoint, dtype=linear.matrix.dtype)
    key = next(key for key in ("lam", "residual", "radius") if options.get(key) is not None)
    m, n = linear.shape
    problem = f"{n} unknowns from {m} measurements, {key} = {check.number(key, options[key]):.4g}"
    return problem, partial(recover, A, data.ravel(), **options)


def _image_problem(image: Any, psf: Any, options: dict[str, Any]) -> tuple[str, Callable[..., Any]]:
    options = {key: value for key, value in options.items() if value is not None}
    size = "×".join(map(str, np.shape(image)))
    if options.get("model") == "wavelet":  # Its weights come from a pilot run that is the same for every method.
        weights = f"lam = {check.number('lam', options['lam']):.4g}" if "lam" in options else "weights from the data"
        problem = f"{size} image in {options.get('wavelet', 'haar')} packets, {weights}"
        return problem, partial(deblur, image, psf, **options)
    options = {"model": "synthesis", "wavelet": "db2"} | options
    if options["model"] != "synthesis":
        raise ValueError("compare needs model='synthesis' or 'wavelet', the models that every method can solve")
    if "lam" not in options:
        chosen = deblur(image, psf, **_quiet(options, max_iter=1))
        options |= {"lam": chosen.lam, "noise": chosen.noise, "smoothing": 1.0}
    problem = f"{size} image in the {options['wavelet']} basis, lam = {check.number('lam', options['lam']):.4g}"
    return problem, partial(deblur, image, psf, **options)


def _quiet(options: dict[str, Any], **changes: Any) -> dict[str, Any]:
    """The options for the run that only chooses the weight."""
    return {**options, "callback": None, **changes}


def _score(reference: ArrayLike | None, result: Any) -> dict[str, float]:
    if reference is None:
        return {}
    if hasattr(result, "image"):
        return {"psnr": psnr(reference, result.image)}
    truth: Array = check.numeric("reference", reference, allow_complex=True)
    return {"snr": snr(truth.reshape(result.x.shape) if truth.size == result.x.size else truth, result.x)}
