"""Seeded problems of many kinds for the best estimate. Each function takes a generator and returns a `Case`."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, linalg, signal
from scipy.sparse.linalg import LinearOperator
from sklearn.preprocessing import PolynomialFeatures

import csrecover as cs


class Case(NamedTuple):
    matrix: np.ndarray
    b: np.ndarray
    truth: np.ndarray  # x, or what `view` makes of it
    view: Any = None
    opaque: bool = False  # whether `recover` gets only products

    @property
    def A(self):
        M = self.matrix
        return LinearOperator(M.shape, M.__matmul__, M.conj().T.__matmul__, dtype=M.dtype) if self.opaque else M

    def snr(self, x):
        return cs.snr(self.truth, x if self.view is None else self.view @ x)


def spikes(rng, n, k, margin=0):
    x = np.zeros(n)
    x[margin + rng.choice(n - 2 * margin, k, replace=False)] = rng.standard_normal(k)
    return x


def noisy(rng, A, x, snr, noise=None, **options):
    """With white noise, or else this one, at a ratio in dB that is drawn from the range `snr`."""
    clean, noise = A @ x, rng.standard_normal(len(A)) if noise is None else noise
    size = np.linalg.norm(clean) / np.linalg.norm(noise) * 10 ** (-rng.uniform(*snr) / 20)
    return Case(A, clean + size * noise, x, **options)


def gaussian(rng):
    return noisy(rng, rng.standard_normal((200, 600)), spikes(rng, 600, 25), (15, 40))


def partial_dct(rng):
    return noisy(
        rng, cs.operators.partial_dct(1024, 300, seed=rng) @ np.eye(1024), spikes(rng, 1024, 35), (15, 40), opaque=True
    )


def blur(rng):
    A = linalg.toeplitz(np.exp(-0.5 * (np.arange(400) / rng.uniform(1.2, 3)) ** 2))
    return noisy(rng, A, spikes(rng, 400, 16, 10), (20, 40))


def blur_without_borders(rng):
    """Only what the kernel wholly covers is seen, so the outer columns are tiny."""
    A = linalg.convolution_matrix(cs.psf.gaussian(rng.uniform(1.2, 2.5), ndim=1), 400, "valid")
    return noisy(rng, A, spikes(rng, 400, 16, 12), (20, 40))


def blur_as_operator(rng):
    A = linalg.toeplitz(np.exp(-0.5 * (np.arange(2100) / rng.uniform(1.2, 2.5)) ** 2))
    return noisy(rng, A * (A > 1e-9), spikes(rng, 2100, 40, 10), (20, 35), opaque=True)


def oversampled_fourier(rng):
    A = np.exp(2j * np.pi * np.outer(np.sort(rng.choice(128, 80, replace=False)), np.arange(512)) / 512)
    x = spikes(rng, 512, 8) * np.exp(2j * np.pi * rng.random(512))
    return noisy(rng, A, x, (15, 35), rng.standard_normal(160).view(complex))


def tall(rng):
    return noisy(rng, rng.standard_normal((500, 100)), spikes(rng, 100, 12), (0, 25))


def correlated_columns(rng):
    rho = rng.uniform(0.8, 0.97)
    A = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal((150, 600)))[:, 200:]
    return noisy(rng, A, spikes(rng, 400, 12), (12, 35))


def compressible(rng):
    x = rng.permutation(rng.choice([-1, 1], 600) * np.arange(1, 601) ** -rng.uniform(0.8, 1.5))
    return noisy(rng, rng.standard_normal((200, 600)), x, (25, 60))


@cache
def _lorenz():
    def flow(t, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    return integrate.solve_ivp(flow, (0, 40), [1, 3, 20], t_eval=np.linspace(0, 40, 8000), rtol=1e-9).y.T


def polynomial_library(rng):
    """One of the Lorenz equations, from all terms up to degree 4 or 5."""
    first = rng.integers(6000)
    A = PolynomialFeatures(rng.integers(4, 6)).fit_transform(_lorenz()[first : first + 2000])
    terms, x = [{1: -10, 2: 10}, {1: 28, 2: -1, 6: -1}, {3: -8 / 3, 5: 1}][rng.integers(3)], np.zeros(A.shape[1])
    x[list(terms)] = list(terms.values())
    return Case(A, A @ x + 0.1 * rng.standard_normal(len(A)), x)


def uneven_operator(rng):
    norms = 10 ** rng.uniform(-1.5, 1.5, 2500)
    return noisy(rng, rng.standard_normal((300, 2500)) * norms, spikes(rng, 2500, 20) / norms, (25, 45), opaque=True)


def faint_masks(rng, n=1024, opaque=False):
    A = rng.integers(0, 2, (300, n)) + rng.uniform(3, 10)
    x = (spikes(rng, n, 30) != 0) * rng.uniform(0.5, 1.5, n)
    return Case(A, A @ x + 0.1 * rng.standard_normal(300), x, opaque=opaque)


def faint_masks_as_operator(rng):
    return faint_masks(rng, 2100, opaque=True)


def _ricker(hertz):
    u = (np.pi * hertz * 0.004 * np.arange(500)) ** 2
    return linalg.toeplitz((1 - 2 * u) * np.exp(-u))


def seismic(rng):
    """The noise has passed through the wavelet, which is up to a fifth off."""
    x = spikes(rng, 500, 40, 20)
    return Case(_ricker(25), _ricker(rng.choice([25, 27, 30])) @ (x + 0.02 * rng.standard_normal(500)), x)


def decaying_tones(rng):
    """Off a twice-oversampled grid, from a quarter of the times. The score is that of the whole signal."""
    t = np.arange(256)
    waves, chance = np.exp(2j * np.pi * np.outer(t, np.arange(512)) / 512), np.exp(-t[1:] / 150)
    truth = np.exp((2j * np.pi * rng.random(5) - 1 / 150) * t[:, None]) @ [100, 30, 3, 1, 1]
    kept = np.r_[0, np.sort(rng.choice(t[1:], 63, replace=False, p=chance / chance.sum()))]
    return Case(waves[kept], truth[kept] + 0.07 * rng.standard_normal(128).view(complex), truth, waves)


def orthonormal(rng):
    """A noisy step signal in the Haar basis."""
    A = cs.operators.wavelet(512, "haar") @ np.eye(512)
    return noisy(rng, A, A.T @ np.cumsum(spikes(rng, 512, 10)), (15, 35))


def drifting_noise(rng):
    noise = signal.lfilter([1], [1, -rng.uniform(0.8, 0.98)], rng.standard_normal(200))
    return noisy(rng, rng.standard_normal((200, 600)), spikes(rng, 600, 25), (15, 30), noise)


def blur_with_smooth_noise(rng):
    A = linalg.toeplitz(np.exp(-0.5 * (np.arange(400) / rng.uniform(1.2, 2.5)) ** 2))
    noise = signal.lfilter([1], [1, -rng.uniform(0.5, 0.9)], rng.standard_normal(400))
    return noisy(rng, A, spikes(rng, 400, 16, 10), (20, 35), noise)


def too_few(rng):
    """Beyond the phase transition."""
    return noisy(rng, rng.standard_normal((80, 600)), np.sign(spikes(rng, 600, 30)), (30, 60))


KINDS = [
    gaussian,
    partial_dct,
    blur,
    blur_without_borders,
    blur_as_operator,
    oversampled_fourier,
    tall,
    correlated_columns,
    compressible,
    polynomial_library,
    uneven_operator,
    faint_masks,
    faint_masks_as_operator,
    seismic,
    decaying_tones,
    orthonormal,
    drifting_noise,
    blur_with_smooth_noise,
    too_few,
]


def best_lasso(case):
    """The SNR at the best lam, with the columns as they are or scaled to one norm."""
    norms, best = np.linalg.norm(case.matrix, axis=0), -np.inf
    for weights in [np.ones_like(norms), norms][: 1 + (norms.max() > 1.5 * norms.min())]:
        A, x, scores = case.matrix / weights, None, []
        for lam in np.abs(A.conj().T @ case.b).max() * 0.7 ** np.arange(1, 55):
            x = cs.recover(A, case.b, lam=lam, x0=x, tol=1e-6, max_iter=3000).x
            scores.append(case.snr(x / weights))
            past = np.argmax(scores) < len(scores) - 8 or (len(scores) > 20 and np.ptp(scores[-6:]) < 0.002)
            if max(scores) > 1 and past:
                break
        best = max(best, *scores)
    return best
