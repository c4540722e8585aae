"""How well `estimate_psf` finds a blur, and how fast. Each score is `deblur`'s PSNR, by `protocol.blind_psnr`."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import protocol
from blind_cases import random_shake
from deblur_cases import mosaic, read, run, seconds
from deblur_sensors import shake as levin_kernel
from scipy import signal

import csrecover as cs

NOISE = 2.55


@dataclass
class Score:
    name: str
    before: float
    blind: float
    known: float
    warned: bool


def grey_psnr(truth, estimate):
    """Colour pictures are scored on the mean of their channels."""
    return protocol.blind_psnr(*(np.atleast_3d(x).mean(axis=2) for x in (truth, estimate)))


def estimated(image, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return cs.estimate_psf(image, *arguments, **options), bool(caught)


def restored(image, kernel, **options):
    with warnings.catch_warnings(action="ignore"):
        return cs.deblur(image, kernel, progress=False, **options).image


def score(name, truth, image, kernel, **options):
    found, warned = estimated(image, **options)
    sensor = {"photo": options.get("photo", False)}
    pictures = image, restored(image, found, **sensor), restored(image, kernel, **sensor)
    return Score(name, *(grey_psnr(truth, picture) for picture in pictures), warned)


def simulated(name, scene, kernel, seed, **options):
    rows, columns = (side // 2 for side in kernel.shape)
    truth = scene[rows : len(scene) - rows, columns : scene.shape[1] - columns]
    return score(name, truth, protocol.shake(scene, kernel, NOISE, seed), kernel, **options)


def summarise(label, scores):
    before, blind, known = np.array([(s.before, s.blind, s.known) for s in scores]).T
    print(
        f"{label}: input {before.mean():.2f}, estimated {blind.mean():.2f}, true kernel {known.mean():.2f} dB; "
        f"{np.sum(known - blind <= 3)} of {len(scores)} within 3 dB, greatest loss {np.max(known - blind):.2f}; "
        f"{np.sum(blind < before)} worse than the input; {sum(s.warned for s in scores)} warned",
        flush=True,
    )
    for s in scores:
        if s.warned or s.known - s.blind > 3:
            print(f"    {s.name}: {s.before:.2f}, {s.blind:.2f}, {s.known:.2f}{', warned' * s.warned}")


def set12(folder):
    return {path.stem: read(path) for path in sorted((folder / "set12").glob("*.png"))}


def captures(folder):
    """Levin's real camera shake."""
    cases = {path.stem: protocol.load_levin(path) for path in sorted((folder / "levin09_real").glob("*.mat"))}
    for size in (31, None):
        summarise(f"size={size}", [score(name, *case, size=size) for name, case in cases.items()])


def scenes(folder):
    """Set12 under Levin's eight kernels, with no size given."""
    kernels = {number: levin_kernel(folder, number) for number in range(1, 9)}
    pictures = set12(folder).items()
    summarise("all", [simulated(f"{name}, kernel {n}", x, k, n) for name, x in pictures for n, k in kernels.items()])


def shapes(folder):
    """Set12 under three blurs of each kind, with sizes spread evenly over the range."""
    pictures = list(set12(folder).items()) * 3
    shares = np.random.default_rng(0).permutation(np.linspace(0, 1, len(pictures)))
    kinds = {
        "disks of radius 2 to 10": lambda t, k: (cs.psf.disk(2 + 8 * t), None),
        "lines of 5 to 31": lambda t, k: (cs.psf.motion(5 + 26 * t, 47 * k), None),
        "Gaussians of 1 to 3, start 25% too wide": lambda t, k: map(cs.psf.gaussian, (1 + 2 * t, 1.25 * (1 + 2 * t))),
    }
    for label, make in kinds.items():
        scores = []
        for k, ((name, scene), share) in enumerate(zip(pictures, shares, strict=True)):
            kernel, start = make(share, k)
            scores.append(simulated(f"{name}, {share:.2f} of the range", scene, kernel, k, start=start))
        summarise(label, scores)


def sharp(folder):
    """Sharp pictures against themselves: Set12, Set3c, and the truths of Levin's captures."""
    pictures = set12(folder) | {path.stem: read(path) for path in sorted((folder / "set3c").glob("*.png"))}
    pictures |= {path.stem[:4]: protocol.load_levin(path)[0] for path in sorted(folder.glob("levin09_real/*ker01.mat"))}
    for name, picture in pictures.items():
        kernel, warned = estimated(picture)
        psnr = grey_psnr(picture, restored(picture, kernel))
        print(f"{name:10} kernel {kernel.shape}, {psnr:.1f} dB{', warned' * warned}")


def cameras(folder):
    """Set3c as overexposed JPEG photographs, with photo=True."""
    kernels = {"disk(4)": cs.psf.disk(4), "kernel 2": levin_kernel(folder, 2), "kernel 6": levin_kernel(folder, 6)}
    scores = []
    for path in sorted((folder / "set3c").glob("*.png")):
        for name, kernel in kernels.items():
            image, truth = protocol.photograph(read(path), kernel)
            scores.append(score(f"{path.stem}, {name}", truth, image, kernel, photo=True))
    summarise("all", scores)


def photographs(folder):
    """Real photographs have no truth, so their restorations are drawn, into blind-photographs/."""
    Path("blind-photographs").mkdir(exist_ok=True)
    for path in sorted((folder / "real_photos").iterdir()):
        image = cs.read_image(path)
        kernel, warned = estimated(image)
        figure = cs.plot.restoration(image, restored(image, kernel), psf=kernel)
        figure.savefig(f"blind-photographs/{path.stem}.png", dpi=200)
        print(f"{path.name}: kernel {kernel.shape}{', warned' * warned}")


def speed(folder):
    """Seconds to estimate and to deblur at 256², under Levin's fourth kernel, cropped."""
    kernel = levin_kernel(folder, 4)
    for name in ("09", "10"):
        image = protocol.shake(set12(folder)[name], kernel, NOISE, 0)[100:356, 100:356]
        found, _ = estimated(image)
        restored(image, found)
        times = seconds(lambda x=image: estimated(x), lambda x=image, k=found: restored(x, k), repeats=5)
        print(f"{name}: estimate {times[0]:.2f}, deblur {times[1]:.3f}: {times[0] / times[1]:.1f} times as long")


def large(folder):
    """Seconds to estimate and to deblur 12 megapixels in colour, under a shake of 60 pixels."""
    kernel = random_shake(60, 1).astype(np.float32)
    scene = mosaic(2999 + len(kernel), 3999 + len(kernel))
    channels = [signal.oaconvolve(x.astype(np.float32), kernel, "valid") for x in np.moveaxis(scene, -1, 0)]
    noise = np.random.default_rng(0).standard_normal((3000, 4000, 3), np.float32)
    image = np.rint(np.stack(channels, axis=-1) + 1.5 * noise).clip(0, 255).astype(np.uint8)
    began = time.perf_counter()
    found, warned = estimated(image)
    middle = time.perf_counter()
    result = restored(image, found)
    first, second = middle - began, time.perf_counter() - middle
    print(f"estimate {first:.1f}, deblur {second:.1f}: {first / second:.2f} times as long{', warned' * warned}")
    part, half = np.s_[1000:1500, 1000:1500], len(kernel) // 2
    pictures = image[part], result[part], restored(image[900:1600, 900:1600], kernel)[100:-100, 100:-100]
    scores = [grey_psnr(scene[half:, half:][part], x) for x in pictures]
    print("on a crop: input {:.2f}, estimated {:.2f}, true kernel {:.2f} dB".format(*scores))


if __name__ == "__main__":
    run(__doc__, [captures, scenes, shapes, sharp, cameras, photographs, speed, large])
