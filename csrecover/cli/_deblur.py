"""``csrecover deblur``: the options, and the loop over the images."""

import os
from pathlib import Path
from typing import Any

import click

from . import _options as option
from ._outputs import Outputs, folder
from ._report import BAD_INPUT, DONE, NOT_CONVERGED, Record, complain, show_json


@click.command(
    short_help="Remove a blur, known or not, from images.",
    epilog="""\b
Examples:
  csrecover deblur shaken.jpg --psf auto --photo -o sharp.png --save-psf kernel.csv
  csrecover deblur photo.jpg --psf disk:4 --photo -o sharp.png
  csrecover deblur blurred.png --psf kernel.csv -o sharp.png --reference truth.png --picture both.png
  csrecover deblur shots/*.tif --psf gaussian:1.6 -o restored/ --csv report.csv
  csrecover deblur stack.tif --psf bead.tif --prepare-psf --poisson -o volume.tif""",
)
@click.argument("images", nargs=-1, required=True, metavar="IMAGE...")
@option.psf_or_auto
@option.measured_psf
@click.option("--psf-start", metavar="PSF", help="With --psf auto: a blur that is roughly right, to be refined.")
@click.option("--save-psf", metavar="FILE_OR_DIR", help="Write the kernel that was used, for --psf to read.")
@click.option("-o", "--output", required=True, metavar="FILE_OR_DIR", help="A file, or a folder for the results.")
@option.number("--noise", "The noise's standard deviation in the image's units.  [default: estimated]")
@option.smoothing
@click.option("--reference", metavar="FILE_OR_DIR", help="The true image, or a folder of them, for PSNR and SSIM.")
@option.peak
@click.option("--picture", metavar="FILE_OR_DIR", help="Draw the image before and after, side by side.")
@click.option("--boundary", type=option.BOUNDARIES, help="What lies beyond the border.  [default: unknown]")
@click.option("--mask", metavar="FILE", help="Zero where a pixel is to be ignored and filled in.")
@option.flag("--nonneg", "Keep the result nonnegative. This helps on a black background.")
@option.flag("--poisson", "The image holds photon counts. --noise is then the read noise.")
@option.counts
@option.flag("--photo", "An sRGB photograph from a camera: restore it in linear light, and allow for clipping.")
@option.layout
@option.one_weight
@click.option(
    "--model",
    type=click.Choice(["analysis", "nonlocal", "tv", "wavelet", "synthesis"]),
    help="nonlocal is best, and slower. wavelet is the lasso on the orthant.  [default: analysis]",
)
@click.option("--wavelet", metavar="NAME", help="haar, or a db, sym or coif wavelet such as db2.")
@click.option("--levels", type=int, metavar="N", help="The depth of the wavelet transform.")
@click.option(
    "--method", type=option.METHODS, help="All but the first two need --model wavelet or synthesis.  [default: dppm]"
)
@option.number("--tol", "Stop at this residual or, for the wavelet and synthesis models, this gap.")
@option.stop
@option.max_iter
@option.continuation
@click.option("--x0", metavar="FILE", help="An image to start from.")
@option.workers
@click.option("--tile", type=int, metavar="N", help="Side of a tile.  [default: large images are tiled]")
@click.option("--format", "suffix", metavar="SUFFIX", help="Format of the results in a folder.  [default: the input's]")
@option.depth
@click.option("--scheduler", metavar="ADDRESS", help="Restore the images on this Dask cluster.")
@option.tables
@option.progress
@option.overwrite
@option.csv_report
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON, one line for each image.")
def deblur(images: tuple[str, ...], scheduler: str | None, csv_path: Path | None, as_json: bool, **options: Any) -> int:
    """Remove the blur from each IMAGE: a photograph, a scan, a stack or a signal.

    The noise level and the weights are chosen from the data. The file's own axes say what is time, depth and
    colour, and the result keeps its bit depth and its metadata. One bad file does not stop the rest.
    """
    from ._batch import run_here, run_on_cluster
    from ._job import Plan, report
    from ._places import Places

    output, reference, picture, kernel = map(options.pop, ("output", "reference", "picture", "save_psf"))
    places = Places(
        output=output,
        output_folder=_as_folder("-o", output, len(images)),
        suffix=options.pop("suffix"),
        picture=picture,
        picture_folder=_as_folder("--picture", picture, len(images)),
        kernel=kernel,
        kernel_folder=_as_folder("--save-psf", kernel, len(images)),
        reference=reference,
    )
    inputs = [*images, options["psf"], options["psf_start"], options["mask"], options["x0"], *places.references()]
    outputs = Outputs(inputs, options.pop("overwrite"))
    plan = Plan.of(places, outputs, options)
    records: list[Record] = []
    with folder(places.output_folder), folder(places.picture_folder), folder(places.kernel_folder):
        outputs.claim(csv_path)
        for record in run_here(plan, images) if scheduler is None else run_on_cluster(plan, images, scheduler):
            records.append(record)
            if "error" in record:
                complain(record["error"])
            if as_json:
                show_json(record)
            elif "error" not in record:
                report(record)
        failed = sum("error" in record for record in records)
        if csv_path is not None and failed < len(records):
            outputs.save_csv(csv_path, records)
    stopped = sum(not record["success"] for record in records) - failed
    if len(images) > 1 and not as_json:
        click.echo(f"{len(records) - failed - stopped} restored, {stopped} not converged, {failed} failed")
    return BAD_INPUT if failed else NOT_CONVERGED if stopped else DONE


def _as_folder(flag: str, name: str | None, count: int) -> Path | None:
    """The folder that `name` stands for, or None if it names a file."""
    if name is None:
        return None
    from ..files._formats import by_suffix

    path = Path(name).expanduser()
    if not name:
        raise ValueError(f"{flag} is empty; name a file or a folder")
    if path.is_dir() or name.endswith(("/", os.sep)) or not path.suffix:
        return path
    if count > 1 and (by_suffix(path) or path.suffix in (".pdf", ".svg")):
        raise ValueError(f"{flag} {name} names one file, but there are {count} images; name a folder")
    return path if count > 1 else None
