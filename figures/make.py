"""Draw the figures in this folder: python figures/make.py [NAME ...]

The phase transition is drawn by its benchmark, benchmarks/phase_transition.py.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import csrecover as cs
from csrecover.studies import paper_study


def _panels(pictures):
    figure, panels = pyplot.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        axes.imshow(picture, cmap="gray", vmin=0, vmax=255)
        axes.set(title=title, xticks=[], yticks=[])
    return figure


def deblurring():
    sharp, kernel = cs.datasets.image("astronaut"), cs.psf.motion(21, 30)
    inner = np.s_[32:-32, 32:-32]  # Cut from a larger scene, as a photograph is.
    blurred = np.clip(cs.blur(sharp, kernel, noise=1.5, seed=0)[inner].round(), 0, 255).astype(np.uint8)
    return cs.deblur(blurred, kernel).plot(sharp[inner])


def wavelet():
    folder, kernel = Path(__file__).parents[1] / "datasets", cs.psf.motion(11, 30)
    blurred, sharp = (cs.read_image(folder / name) for name in ("camera_blurred.png", "camera.png"))
    table = cs.compare(blurred, psf=kernel, model="wavelet", methods=["dppm", "spg"], reference=sharp, tol=1e-3)
    found = {
        f"{row['method'].upper()}, {row['psnr']:.1f} dB, {row['nprod']} products": table.results[row["method"]].image
        for row in table.rows
    }
    return _panels({f"blurred, {cs.psnr(sharp, blurred):.1f} dB": blurred} | found | {"truth": sharp})


def reconstruction():
    truth = cs.datasets.image("camera", 256)
    A = cs.operators.block_sensing(truth.shape, cs.operators.gaussian(256, 1024, orthonormal=True, seed=0))
    b = A @ truth.ravel()
    found = {
        "wavelet basis": cs.recover(A, b, basis="sym4", shape=truth.shape).x,
        "total variation": cs.reconstruct(A, b, truth.shape, model="tv").image,
        "reconstruct": cs.reconstruct(A, b, truth.shape).image,
    }
    return _panels({f"{name}, {cs.psnr(truth, x):.1f} dB": x for name, x in found.items()} | {"truth": truth})


def spikes():
    A, b, x = cs.datasets.spikes()
    return cs.recover(A, b).plot(x)


def comparison():
    A, b, x = cs.datasets.spikes()
    return cs.compare(A, b, lam=0.01 * np.abs(A.T @ b).max(), reference=x).plot()


def deblur_comparison():
    sharp, kernel = cs.datasets.image("camera", 128), cs.psf.disk(3)
    blurred = cs.blur(sharp, kernel, noise=1, boundary="periodic", seed=0)
    return cs.compare(blurred, psf=kernel, noise=1, boundary="periodic").plot()


def profiles():
    return paper_study().plot()


def fourier():
    truth = cs.datasets.image("phantom", 256).astype(float)
    mask = cs.operators.variable_density(truth.shape, 0.2, seed=0)
    A = cs.operators.partial_fourier(truth.shape, mask)
    b = A @ truth.ravel()
    zero_filled = (A.H @ b).real.reshape(truth.shape)
    found = cs.recover(A, b, residual=1e-3 * np.linalg.norm(b), basis="haar", shape=truth.shape, real=True, tol=1e-4).x
    pictures = {
        "20% of the frequencies": 255 * np.fft.fftshift(mask),
        f"zero filling, {cs.psnr(truth, zero_filled):.1f} dB": zero_filled,
        f"recovered, {cs.psnr(truth, found):.1f} dB": found,
        "truth": truth,
    }
    return _panels(pictures)


if __name__ == "__main__":
    for draw in (
        deblurring,
        wavelet,
        reconstruction,
        spikes,
        comparison,
        deblur_comparison,
        profiles,
        fourier,
    ):
        path = Path(__file__).with_name(draw.__name__.replace("_", "-") + ".png")
        if sys.argv[1:] and path.stem not in sys.argv:
            continue
        draw().savefig(path, dpi=90, metadata={"Software": None})
        print(path.name, flush=True)
