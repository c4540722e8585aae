"""``csrecover demo``, ``compare`` and ``paper``."""

import itertools
from pathlib import Path
from typing import Any

import click

from . import _options as option
from ._equations import load_problem
from ._outputs import Outputs, folder
from ._report import DONE, NOT_CONVERGED, Record, show_json

_DEMO_FOLDER = "csrecover-demo"
_SIGNAL_OPTIONS = ("residual", "basis", "shape", "weights", "nonneg", "real")
_IMAGE_OPTIONS = ("prepare_psf", "boundary", "model", "wavelet", "levels")


@click.command(
    short_help="Show each job, with DPPM beside SPG. Needs no files.",
    epilog="""\b
Examples:
  csrecover demo
  csrecover demo -o pictures""",
)
@click.option("-o", "--output", type=option.PATH, metavar="DIR", help=f"For the pictures.  [default: {_DEMO_FOLDER}]")
@option.workers
@option.overwrite
def demo(output: Path | None, workers: int | None, overwrite: bool) -> int:
    """Recover a sparse signal, reconstruct a picture and deblur one, with DPPM beside SPG, and save the pictures."""
    from .. import studies

    if output is None:  # A second run goes beside the first.
        names = (Path(f"{_DEMO_FOLDER}-{k}" if k > 1 else _DEMO_FOLDER) for k in itertools.count(1))
        output = next(name for name in names if overwrite or not name.exists())
    outputs, saved, success = Outputs([], overwrite), [], True
    with option.within(workers), folder(output):
        for section in studies.demo():
            for stem, figure in section.figures.items():
                saved.append(output / f"{stem}.png")
                outputs.save_picture(saved[-1], figure)
            click.echo(section.text)
            success &= section.success
    click.echo(f"\nPictures in {output}: {', '.join(path.name for path in saved)}")
    return DONE if success else NOT_CONVERGED


@click.command(
    short_help="Run several methods on one signal or image.",
    epilog="""\b
Examples:
  csrecover compare A.npy b.csv --lam 0.01 --reference x.csv
  csrecover compare blurred.png --psf disk:4 --methods dppm,dppm-orthant,spg --picture curves.png""",
)
@click.argument("first", metavar="MATRIX|IMAGE")
@click.argument("data", required=False)
@click.option("--psf", metavar="PSF", help=option.psf_help)
@click.option(
    "--methods",
    metavar="A,B",
    help=f"Of {', '.join(option.IMAGE_METHODS.choices)}.  [default: dppm,spg,fista; for an image also dppm-orthant]",
)
@option.number("--lam", "The weight of the l1 term.  [default: chosen from the data]")
@option.number("--noise", "The noise's standard deviation, for the choice of the weight.")
@click.option("--reference", metavar="FILE", help="The truth, for SNR or PSNR.")
@click.option("--picture", type=option.PATH, metavar="FILE", help="Draw the convergence curves into this file.")
@option.number("--tol", "The relative duality gap that every method runs to.")
@option.max_iter
@option.workers
@option.number("--residual", "For a signal: minimise ||x||_1 subject to ||Ax - b|| <= residual.")
@option.basis
@click.option("--weights", metavar="FILE", help="For a signal: a weight for each coefficient.")
@option.flag("--nonneg", "For a signal: keep x nonnegative.")
@option.flag("--real", "For a signal: keep x real although the matrix or the data are complex.")
@click.option("--boundary", type=option.BOUNDARIES, help="For an image: what lies beyond the border.")
@click.option(
    "--model",
    type=click.Choice(["synthesis", "wavelet"]),
    help="For an image: an orthogonal basis, or undecimated packets.  [default: synthesis]",
)
@click.option("--wavelet", metavar="NAME", help="For an image: the orthogonal wavelet.")
@click.option("--levels", type=int, metavar="N", help="For an image: the depth of the wavelet transform.")
@option.flag("--prepare-psf", "For an image: the kernel's file shows a bead or a star.")
@option.tables
@option.progress
@option.overwrite
@option.csv_report
@option.as_json
def compare(
    first: str, data: str | None, psf: str | None, reference: str | None, methods: str | None, **options: Any
) -> int:
    """Run several methods on one problem, from the same start to the same accuracy.

    Give MATRIX and DATA for a signal, or IMAGE and --psf for an image. On the synthesis model dppm is preconditioned,
    and dppm-orthant runs on the same system as spg; the report says which gain is whose. With --model wavelet all
    run on one system.
    """
    if (data is None) == (psf is None):
        raise click.UsageError("Give either MATRIX and DATA, or IMAGE and --psf.")
    report = _TableReport([first, data, psf, reference, options["basis"], options["weights"]], options)
    for name in _IMAGE_OPTIONS if psf is None else _SIGNAL_OPTIONS:
        value = options.pop(name)
        if value is not None and value is not False:
            raise click.UsageError(f"--{name.replace('_', '-')} is for {'an image' if psf is None else 'a signal'}.")
    if data is not None:
        A, b, truth = load_problem(first, data, reference, options)
        problem = {"A": A, "b": b, "reference": truth}
    else:
        problem = _image_problem(first, str(psf), reference, options)

    from .. import studies

    with option.within(options.pop("workers")):
        result = studies.compare(**problem, **option.given(options | {"methods": _words(methods)}))
    summary = {"problem": result.problem, "success": result.success}
    report.deliver(result, str(result), summary if psf is None else summary | {"note": result.note})
    return DONE if result.success else NOT_CONVERGED


@click.command(
    short_help="Run the paper's experiment, beside its published counts.",
    epilog="""\b
Examples:
  csrecover paper --picture profiles.png --csv cases.csv
  csrecover paper --sizes 1000 --methods dppm-paper --cases""",
)
@click.option("--methods", metavar="A,B", help="Also dppm-plain.  [default: dppm-paper,dppm,sgp,mdyp]")
@click.option("--sizes", metavar="N,N", help="Of 1000, 5000, 10000, 50000 and 100000.  [default: all]")
@option.flag("--cases", "Print every case before the summary.")
@click.option("--picture", type=option.PATH, metavar="FILE", help="Draw the performance profiles into this file.")
@option.workers
@option.progress
@option.overwrite
@option.csv_report
@option.as_json
def paper(methods: str | None, sizes: str | None, cases: bool, **options: Any) -> int:
    """Solve the paper's 200 systems of monotone equations, and set the counts beside the published ones."""
    if not all(word.isdecimal() for word in _words(sizes) or ()):
        raise click.UsageError(f"--sizes {sizes!r} is not a list such as 1000,5000.")
    report = _TableReport([], options)

    from .. import studies

    chosen = {"methods": _words(methods), "sizes": None if sizes is None else [int(n) for n in _words(sizes) or ()]}
    with option.within(options.pop("workers")):
        result = studies.paper_study(**option.given(options | chosen))
    text = f"{result.table()}\n\n{result}" if cases else str(result)
    report.deliver(result, text, {"finite": result.finite, "matches": result.matches})
    return DONE


class _TableReport:
    """Where a study's table goes. It takes its own options out of `options`, and claims its files."""

    def __init__(self, inputs: list[str | None], options: dict[str, Any]) -> None:
        self._outputs = Outputs(inputs, options.pop("overwrite"))
        self._picture, self._csv, self._json = (options.pop(name) for name in ("picture", "csv_path", "as_json"))
        self._outputs.claim_picture(self._picture)
        self._outputs.claim(self._csv)

    def deliver(self, result: Any, text: str, summary: Record) -> None:
        if self._picture is not None:
            self._outputs.save_picture(self._picture, result.plot())
        if self._csv is not None:
            self._outputs.save_csv(self._csv, result.rows)
        if self._json:
            show_json(summary | {"rows": result.rows})
        else:
            click.echo(text)


def _words(text: str | None) -> list[str] | None:
    return None if text is None else text.replace(",", " ").split()


def _image_problem(image: str, psf: str, reference: str | None, options: dict[str, Any]) -> dict[str, Any]:
    from ._kernel import load_kernel
    from ._reference import Reference
    from ._scene import Scene

    hints = option.table_hints(options)
    scene = Scene.load(image, load_kernel(psf, options.pop("prepare_psf"), hints), hints)
    if scene.mosaic:
        raise ValueError(f"{image}: compare cannot take a colour mosaic; debayer the frame first")
    if scene.frames:
        raise ValueError(f"{image}: it holds {scene.arrangement}, and compare takes one")
    truth = None if reference is None else Reference.load(reference, scene, None, hints).image
    return {"A": scene.colours(scene.image), "psf": scene.kernel, "reference": truth, "alpha": False}
