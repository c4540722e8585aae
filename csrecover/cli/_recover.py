"""``csrecover recover``."""

import time
from pathlib import Path
from typing import Any

import click

from . import _options as option
from ._equations import load_problem, signal_shape
from ._outputs import Outputs
from ._report import DONE, NOT_CONVERGED, Record, show, show_json, status

_LARGEST_SHOWN = 5


@click.command(
    short_help="Recover a sparse signal from few measurements.",
    epilog="""\b
Examples:
  csrecover recover A.npy b.csv -o x.csv
  csrecover recover A.mtx b.txt --lam 0.05 --reference truth.csv --picture x.png
  csrecover recover data.mat:A data.mat:y --basis db4 --shape 32,32 -o image.png""",
)
@click.argument("matrix")
@click.argument("data")
@click.option("-o", "--output", metavar="FILE", help="Save x here. The suffix names the format.")
@option.number("--lam", "Minimise ||Ax - b||^2 / 2 + lam ||x||_1.")
@option.number("--noise", "Give the best estimate for noise of this standard deviation per measurement.")
@option.number("--residual", "Minimise ||x||_1 subject to ||Ax - b|| <= residual; 0 is basis pursuit.")
@option.number("--radius", "Minimise ||Ax - b|| subject to ||x||_1 <= radius.")
@option.number("--ridge", "Add ridge ||x||^2 / 2 to what is minimised.")
@option.flag("--joint", "The columns of DATA share one support.")
@click.option("--groups", metavar="SIZE|FILE", help="Penalise groups' norms: their size, or a label for each entry.")
@click.option("--reference", metavar="FILE", help="The true x, for the SNR.")
@click.option("--picture", type=option.PATH, metavar="FILE", help="Draw x, and the reference, into this file.")
@option.basis
@click.option("--coef", metavar="FILE", help="Also save the coefficients of x in the basis.")
@click.option("--weights", metavar="FILE", help="A weight for each coefficient; 0 leaves it free, and inf excludes it.")
@option.flag("--nonneg", "Keep x nonnegative.")
@option.flag("--real", "Keep x real although the matrix or the data are complex.")
@option.flag("--debias", "Refit the nonzero entries by least squares.")
@click.option("--method", type=option.METHODS, help="[default: dppm]")
@option.number("--tol", "Stop at this relative duality gap, or by the rule of --stop.  [default: 1e-6]")
@option.stop
@option.max_iter
@option.continuation
@option.workers
@click.option("--x0", metavar="FILE", help="Coefficients to start from.")
@option.tables
@option.progress
@option.overwrite
@option.as_json
def recover(
    matrix: str,
    data: str,
    output: str | None,
    reference: str | None,
    picture: Path | None,
    coef: str | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Recover a sparse x from the measurements DATA = MATRIX x + noise.

    Give at most one of --lam, --noise, --residual and --radius. With none, the best estimate is made from the data.
    DATA may have several columns. FILE:NAME picks a variable of a .mat or .npz file, or a column of a table.
    For a picture, the command reconstruct is far better.
    """
    if options["groups"] is not None and options["groups"].lstrip("+-").isdecimal():
        options["groups"] = int(options["groups"])
    files = [options[name] for name in ("basis", "weights", "x0", "groups") if isinstance(options[name], str)]
    outputs = Outputs([matrix, data, reference, *files], overwrite)
    outputs.claim_data(output)
    outputs.claim_data(coef)
    outputs.claim_picture(picture)
    A, b, truth = load_problem(matrix, data, reference, options)
    shape = signal_shape(A, b, options["shape"])
    _check_format(output, shape)
    _check_format(coef, ())

    from .. import sparse

    began = time.perf_counter()
    result = sparse.recover(A, b, **option.given(options))
    record = _record(result, truth) | {"seconds": time.perf_counter() - began, "output": output}
    figure = None if picture is None else result.plot(truth)
    saved = None if output is None else _save(output, result.x, overwrite)
    if coef is not None:
        _save(coef, result.coef, overwrite)
    if picture is not None:
        outputs.save_picture(picture, figure)
    if as_json:
        show_json({"matrix": matrix, "data": data} | record | (saved.record() if saved else {}))
    else:
        lines = _lines(record, A.shape) | {"saved as": saved, "picture": picture}
        unsaved = {} if output else {"largest": _largest(result.x), "saved as": "nothing; name a file with -o"}
        show(f"{matrix}, {data}{f' -> {output}' if output else ''}", lines | unsaved)
    return DONE if result.success else NOT_CONVERGED


def _check_format(name: str | None, shape: tuple[int, ...]) -> None:
    from ..files._write import destination

    kind = None if name is None else destination(name)[1]
    if kind is not None and (kind.name == "WAV" or (kind.picture and len(shape) < 2)):
        cause = "x has no sample rate" if kind.name == "WAV" else "only x with --shape is an image"
        raise ValueError(f"{name}: {cause}; use .csv, .npy or .mat")


def _save(name: str, array: Any, overwrite: bool) -> Any:
    """Returns how an image was exported; an array is saved as it is."""
    from ..files._write import destination, save_image, write_array

    if not destination(name)[1].picture:
        return write_array(name, array, overwrite=overwrite)
    if array.dtype.kind == "c":
        raise ValueError(f"{name}: x is complex, which an image cannot hold; use .npy or .mat, or add --real")
    return save_image(name, array, None, None, None, overwrite)


def _record(result: Any, truth: Any) -> Record:
    from .. import metrics

    fields = ("success", "message", "lam", "objective", "gap", "nit", "nprod")
    record = {name: getattr(result, name) for name in fields}
    record |= {"shape": result.x.shape, "nonzeros": int((result.coef != 0).sum())}
    return record if truth is None else record | {"snr": metrics.snr(truth, result.x)}


def _lines(record: Record, shape: tuple[int, int]) -> dict[str, object]:
    lams = record["lam"] if hasattr(record["lam"], "__len__") else [record["lam"]]
    return {
        "problem": f"{shape[0]:,} measurements of {shape[1]:,} unknowns",
        "result": f"{record['nonzeros']:,} nonzero, objective {record['objective']:.8g}",
        "lam": ", ".join(f"{lam:.4g}" for lam in lams[:_LARGEST_SHOWN]) + ", ..." * (len(lams) > _LARGEST_SHOWN),
        "run": status(record["success"], record["message"]),
        "work": f"{record['nit']:,} iterations, {record['nprod']:,} products, {record['seconds']:.2f} s",
        "SNR": f"{record['snr']:.2f} dB" if "snr" in record else None,
    }


def _largest(x: Any) -> str:
    import numpy as np

    order = np.argsort(-np.abs(x), axis=None, kind="stable")[: min(_LARGEST_SHOWN, np.count_nonzero(x))]
    places = zip(*np.unravel_index(order, x.shape), strict=True)
    return ", ".join(f"x[{','.join(map(str, place))}] = {x[place]:.4g}" for place in places)
