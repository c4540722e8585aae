"""Whether our FISTA and SPG are handicapped: their products beside those of the plain methods in plain_methods.py.

Each cell has our products, set-up included, over the plain method's, to an objective within that share of the least.
The plain methods get their operators from SciPy and PyWavelets, and the same start. DPPM, on the same system and
with no preconditioner, stands beside them.
"""

import argparse
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import plain_methods
import pywt
import recover_problems as problems
from scipy import fft
from scipy.sparse.linalg import aslinearoperator, svds

import csrecover as cs

LEVELS = (1e-2, 1e-3)
MOST = 6000  # products, after which a plain method is taken not to get there


class Case(NamedTuple):
    name: str
    ours: object  # takes the method and the options of a run
    plain: tuple  # forward, adjoint, b, lam and the start
    lipschitz: float
    least: float


def blurred(name, picture, side, kernel, noise, lam, wavelet, boundary="periodic"):
    truth = cs.datasets.image(picture, side) / 255
    truth = truth.mean(axis=-1) if truth.ndim == 3 else truth
    b, levels = cs.blur(truth, kernel, noise=noise, boundary=boundary, seed=0), pywt.dwt_max_level(side, 8)
    ours = partial(cs.deblur, b, kernel, lam=lam, model="synthesis", wavelet=wavelet, levels=levels, boundary=boundary)
    start, places = pywt.coeffs_to_array(pywt.wavedec2(b, wavelet, "periodization", levels))

    if boundary == "periodic":
        centred = np.roll(
            np.pad(kernel, [(0, side - n) for n in kernel.shape]), [-(n // 2) for n in kernel.shape], (0, 1)
        )
        transfer, there, back = fft.rfft2(centred), fft.rfft2, fft.irfft2
    else:  # Cosines diagonalise a symmetric blur with a mirrored border.
        waves = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(len(kernel)) - len(kernel) // 2))
        transfer, there, back = waves @ kernel @ waves.T, fft.dctn, fft.idctn

    def forward(c):
        image = pywt.waverec2(pywt.array_to_coeffs(c, places, "wavedec2"), wavelet, "periodization")
        return back(transfer * there(image))

    def adjoint(r):
        return pywt.coeffs_to_array(pywt.wavedec2(back(transfer.conj() * there(r)), wavelet, "periodization", levels))[
            0
        ]

    least = ours(method="dppm" if boundary == "periodic" else "dppm-orthant", tol=1e-4).history["objective"].min()
    return Case(name, ours, (forward, adjoint, b, lam, start), 1.0, least)


def signal(name, problem, share, from_adjoint=False):
    A, b = aslinearoperator(problem[0]), problem[1]
    lam = share * np.abs(A.T @ b).max()
    start = A.T @ b if from_adjoint else np.zeros(A.shape[1])
    ours = partial(cs.recover, problems.matrix_free(problem[0]), b, lam=lam, x0=start if from_adjoint else None)
    norm = svds(A, 1, return_singular_vectors=False, random_state=0)[0] if isinstance(problem[0], np.ndarray) else 1.0
    return Case(name, ours, (A.matvec, A.rmatvec, b, lam, start), norm**2, ours(tol=1e-8).objective)


def cases(seed, side):
    yield signal("spikes 1024×4096 from Aᵀb", cs.datasets.spikes(4096, 1024, 64, 0.001, seed), 0.005, True)
    yield signal("spikes 512×2048", cs.datasets.spikes(2048, 512, 64, 0.01, seed), 0.01)
    yield signal("Gaussian 500×2000", problems.gaussian(500, 2000, 100, seed), 0.05)
    yield signal("correlated 400×3000", problems.correlated(400, 3000, 40, seed), 0.02)
    yield signal("partial DCT, n = 2¹⁴", problems.partial_dct(2**14, seed), 0.02)
    yield blurred("motion over 15, db4", "coffee", side, cs.psf.motion(15, 30), 2 / 255, 1e-3, "db4")
    yield blurred("disk of radius 3, db2", "astronaut", side, cs.psf.disk(3), 1 / 255, 4e-4, "db2")
    yield blurred("9×9 box, Haar", "camera", side, cs.psf.box(9), 0.56 / 255, 1e-4, "haar")
    yield blurred("the classic test", "camera", side, cs.psf.gaussian(4, size=9), 1e-3, 1e-5, "haar", "reflect")


def random_cases(seed, count):
    """Small problems of other kinds than those above, a quarter of them blurs."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        if k % 4 == 3:
            width, noise = rng.uniform(1, 4), 10 ** rng.uniform(-2.7, -1.7)
            kernels = cs.psf.disk(width), cs.psf.motion(4 * width, rng.uniform(0, 180)), cs.psf.gaussian(0.6 * width)
            picture, wavelet = rng.choice(["clock", "text", "phantom", "hubble_deep_field"]), ("haar", "db2", "sym4")
            lam = noise * 10 ** rng.uniform(-1.3, -0.3)
            yield blurred(f"blurred {picture}", str(picture), 64, kernels[k % 3], noise, lam, str(rng.choice(wavelet)))
            continue
        n = rng.choice([200, 500, 1000])
        m = round(n * rng.choice([0.15, 0.3, 0.5, 0.8, 1.5]))
        kind = rng.choice(["signs", "uneven columns", "orthonormal rows, from Aᵀb", "deconvolution"])
        if kind == "deconvolution":
            A = np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / rng.uniform(1, 3)) ** 2)
        elif kind == "signs":
            A = rng.choice([-1.0, 1.0], (m, n))
        elif kind == "uneven columns":
            A = rng.standard_normal((m, n)) * rng.uniform(0.3, 1, n)
        else:
            A = np.linalg.qr(rng.standard_normal((n, min(m, n - 1))))[0].T
        problem = problems.with_spikes(A, max(2, round(min(m, n) * rng.uniform(0.03, 0.25))), rng)
        yield signal(f"{kind}, {len(A)}×{n}", problem, 10 ** rng.uniform(-2.5, -0.7), "Aᵀb" in kind)


def products(steps, least):
    """From pairs (products, objective), the products to each level; infinite if it is not reached."""
    found = np.full(len(LEVELS), np.inf)
    for count, objective in steps:
        found = np.minimum(found, np.where(objective <= (1 + np.array(LEVELS)) * least, count, np.inf))
        if np.isfinite(found).all() or count >= MOST:
            break
    return found


def run(case, method):
    """The history of a run to a gap that proves the last level reached."""
    return case.ours(method=method, tol=LEVELS[-1], max_iter=MOST // 2).history


def our_products(history, case):
    return products(zip(history["nprod"], history["objective"], strict=True), case.least)


def race(case, method):
    """Our products and the plain method's, at each level."""
    plain = partial(plain_methods.fista, lipschitz=case.lipschitz) if method == "fista" else plain_methods.spg
    start = next(plain(*case.plain))[1]
    history = run(case, method)
    if not np.isclose(history["objective"][0], start, rtol=1e-9):
        raise RuntimeError(f"{case.name}: {method} starts at {history['objective'][0]}, but the plain one at {start}")
    return our_products(history, case), products(plain(*case.plain), case.least)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for the signals")
    parser.add_argument("--side", type=int, default=256, help="of the pictures")
    parser.add_argument("--random", type=int, metavar="N", help="so many small random problems instead")
    options = parser.parse_args()
    warnings.simplefilter("ignore", cs.ConvergenceWarning)
    print(
        "| problem |", " | ".join(f"{method}, {level:g}" for method in ("FISTA", "SPG") for level in LEVELS), "| DPPM |"
    )
    ratios = []
    for case in random_cases(options.seed, options.random) if options.random else cases(options.seed, options.side):
        pairs = [pair for method in ("fista", "spg") for pair in zip(*race(case, method), strict=True)]
        cells = (" / ".join(f"{count:.0f}" if count < np.inf else f"> {MOST}" for count in pair) for pair in pairs)
        dppm = ", ".join(f"{count:.0f}" for count in our_products(run(case, "dppm-orthant"), case))
        print(f"| {case.name} |", " | ".join(cells), f"| {dppm} |", flush=True)
        ratios += [ours / plain for ours, plain in pairs if 0 < plain < np.inf]
    print(f"ours over the plain method's products: median {np.median(ratios):.2f}, at most {max(ratios):.2f},", end=" ")
    print(f"above 1.1 in {np.sum(np.greater(ratios, 1.1))} of {len(ratios)}")


if __name__ == "__main__":
    main()
