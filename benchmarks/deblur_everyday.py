"""`deblur` on the jobs that people bring: python benchmarks/deblur_everyday.py DATA [PART ...]

A job is harmed if it comes back half a decibel worse than it came. A false alarm is a warning about a good result
with an exact kernel. The peer is ten steps of Richardson–Lucy, which is what a user would try first.
"""

import warnings

import everyday_jobs
import numpy as np
from deblur_cases import run
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.restoration import richardson_lucy

import csrecover as cs

JOBS = 200


def deblurred(*arguments, **options):
    """The image, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return cs.deblur(*arguments, **options).image, bool(said)


def peer(job):
    planes = np.moveaxis(np.atleast_3d(job.seen).clip(0).astype(float), 2, 0)
    restored = [richardson_lucy(np.pad(plane, 40, "symmetric"), job.psf, 10, clip=False) for plane in planes]
    return np.dstack(restored)[40:-40, 40:-40].reshape(job.seen.shape)


def battery(folder, first, processing, **options):
    paths = [path for name in ("set12", "set3c") for path in sorted((folder / name).glob("*.png"))]
    pictures, rows, kinds = [np.asarray(Image.open(path)) for path in paths], [], []
    for seed in range(first, first + JOBS):
        job = everyday_jobs.draw(pictures[seed % len(pictures)], seed, processing)
        restored, warned = deblurred(job.seen, job.psf, **options)
        rows.append((job.gain(restored), job.gain(peer(job)), warned, job.story[1] == "kernel×1.0"))
        kinds.append(job.story[-1])
    ours, theirs, warned, exact = np.array(rows).T
    harmed, false = ours < -0.5, (warned * exact > 0) & (ours > np.maximum(theirs, 1))
    print(
        f"mean {ours.mean():+.2f} dB, worst {ours.min():+.1f}; {harmed.sum()} harmed, "
        f"{np.sum(harmed & (warned == 0))} of them in silence; {false.sum()} false alarms; "
        f"the peer: mean {theirs.mean():+.2f}, {np.sum(theirs < -0.5)} harmed"
    )
    print(", ".join(f"{kind} {ours[np.array(kinds) == kind].mean():+.1f}" for kind in sorted(set(kinds))), flush=True)


def usual(folder):
    """Gain in PSNR after rounding, JPEG, alignment, demosaicing, a black margin or a scale bar."""
    battery(folder, 0, everyday_jobs.USUAL)


def other_seeds(folder):
    """The same, on jobs that guided no choice."""
    battery(folder, 5000, everyday_jobs.USUAL)


def further(folder):
    """Ten further kinds of processing and damage, on jobs that guided no choice."""
    battery(folder, 6000, everyday_jobs.FURTHER)


def sharpening(folder):
    """Ten photographs, as they are and softened, under `photo=True`. Draws them in deblur-sharpening.png."""
    photographs = [data.chelsea(), data.coffee(), data.astronaut(), data.rocket(), data.stereo_motorcycle()[0]]
    photographs += [data.immunohistochemistry(), data.hubble_deep_field()[:400, :400]]
    photographs += [np.asarray(Image.open(path)) for path in sorted((folder / "set3c").glob("*.png"))]
    figure = Figure((20, 8), layout="constrained")
    cells = figure.subplots(4, 10)

    def fine(x):
        return np.median(np.abs(x.mean(2) - ndimage.gaussian_filter(x.mean(2), 1.5)))

    for softened, sigma in ((0, 1), (0, 1.5), (0.8, 1)):
        detail, tint = [], []
        for k, photograph in enumerate(photographs):
            b = ndimage.gaussian_filter(photograph.astype(float), (softened, softened, 0)).round().astype(np.uint8)
            pair = [x[20:-20, 20:-20].astype(float) for x in (b, deblurred(b, cs.psf.gaussian(sigma), photo=True)[0])]
            change = pair[1] - pair[0]
            detail.append(fine(pair[1]) / fine(pair[0]))
            tint.append(np.abs(ndimage.gaussian_filter(change - change.mean(2, keepdims=True), (3, 3, 0))).max())
            for axes, x in zip(cells[2 * bool(softened) :, k], pair if sigma == 1 else (), strict=False):
                axes.imshow(x[60:188, 60:188] / 255)
                axes.set_axis_off()
        print(
            f"softened by {softened}, gaussian({sigma}): fine detail ×{np.median(detail):.2f} (least "
            f"×{min(detail):.2f}), colour moved by at most {max(tint):.1f} levels",
            flush=True,
        )
    figure.savefig("deblur-sharpening.png")


if __name__ == "__main__":
    run(__doc__, [usual, other_seeds, further, sharpening])
