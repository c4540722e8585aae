"""Random recovery jobs of many kinds: `recover(A, b)` with no hint, beside the same library told the noise's norm.

It prints each job that the default does badly, and a summary. A job counts only if the informed call reaches 10 dB.
Scores above 50 dB count as 50.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

import csrecover as cs

SOLVABLE, EXACT, BEHIND = 10, 50, 6  # dB


class Job(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    truth: np.ndarray  # x, or what `view` makes of it
    residual: float
    story: str
    view: np.ndarray | None = None

    def snr(self, x):
        return min(cs.snr(self.truth, x if self.view is None else self.view @ x), EXACT)


def gaussian(m, n, rng):
    return rng.standard_normal((m, n))


def masks(m, n, rng):
    return rng.integers(0, 2, (m, n)) * 1.0


def cosine_rows(m, n, rng):
    return fft.idct(np.eye(n), axis=0, norm="ortho")[rng.choice(n, m, replace=False)]


def fourier_rows(m, n, rng):
    return fft.fft(np.eye(n), norm="ortho")[rng.choice(n, m, replace=False)]


def steps(m, n, rng):
    return gaussian(m, n, rng) @ np.tril(np.ones((n, n)))


def correlated(m, n, rng):
    return gaussian(m, n, rng) @ linalg.cholesky(linalg.toeplitz(0.9 ** np.arange(n)))


def sensor_line(m, n, rng):
    return np.exp(1j * np.pi * np.outer(np.arange(m), np.sin(np.radians(np.linspace(-60, 60, n)))))


def pools(m, n, rng):
    return 1.0 * (rng.random((m, n)).argsort(axis=0) < 4)


def tones(m, n, rng):
    """Random times of a record, and frequencies twice as fine as it resolves. `draw` moves the tones off them."""
    return _waves(rng.uniform(0, n / 2, m), np.arange(n), n)


def _waves(times, frequencies, n):
    return np.exp(2j * np.pi * np.outer(times, frequencies) / n)


def _lags(m, n):
    """From each of m evenly spread samples to each of n places, in the samples' spacing."""
    return np.arange(m)[:, None] - np.linspace(0, m - 1, n)


def coarse_blur(m, n, rng):
    return np.exp(-0.5 * (_lags(m, n) / rng.uniform(0.5, 1.2)) ** 2)


def ricker(m, n, rng):
    u = (_lags(m, n) / rng.uniform(1.2, 2.5)) ** 2
    return (1 - 2 * u) * np.exp(-u)


def legendre(m, n, rng):
    return np.polynomial.legendre.legvander(rng.uniform(-1, 1, m), n - 1)


def heavy_tails(m, n, rng):
    return rng.standard_t(2, (m, n))


def factors(m, n, rng):
    """Columns in families that share a hidden factor, as genes do."""
    hidden = rng.standard_normal((m, max(2, n // 10)))
    return 2 * hidden[:, rng.integers(hidden.shape[1], size=n)] + gaussian(m, n, rng)


MATRICES = {
    "design": [gaussian, masks, cosine_rows, fourier_rows, steps, correlated, sensor_line, pools],
    "others": [tones, coarse_blur, ricker, legendre, heavy_tails, factors],
}


def draw(seed, matrices):
    rng, matrix = np.random.default_rng(seed), matrices[seed % len(matrices)]
    m = int(rng.choice([10, 20, 50, 100, 160]))
    n = int(m * rng.choice([1.25, 2, 4, 8]))
    k = max(1, round(m * rng.uniform(0.15, 1) * 0.75 / (1 + np.log(n / m) * 1.3)))
    A, x = matrix(m, n, rng), np.zeros(n)
    sizes = rng.choice(["equal", "normal", "falling"])
    values = {"equal": np.ones(k), "normal": abs(rng.standard_normal(k)), "falling": np.geomspace(1, 0.03, k)}[sizes]
    x[rng.choice(n, k, replace=False)] = values * rng.choice([-1, 1], k)
    clean, truth, view = A @ x, x, None
    if matrix is tones:  # No x is then true, so the score is that of the whole record.
        times, record = np.angle(A[:, 1]) * n / (2 * np.pi), np.arange(n // 2)
        frequencies = np.minimum(np.arange(n) + rng.random(n), n - 1)
        clean, truth = (_waves(t, frequencies, n) @ x for t in (times, record))
        view = _waves(record, np.arange(n), n)
    snr, noise = rng.choice([np.inf, np.inf, 40, 25]), rng.standard_normal(m)
    noise = noise + 1j * rng.standard_normal(m) if np.iscomplexobj(A) else noise
    residual = float(linalg.norm(clean - np.mean(clean)) / 10 ** (snr / 20))
    story = f"seed {seed}: {matrix.__name__} {m}×{n}, {k} {sizes} entries, {snr} dB"
    return Job(A, clean + residual * noise / linalg.norm(noise), truth, residual, story, view)


def score(job):
    """The SNR with no hint and with one, whether the first call warned, and its time over the second's."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        start, ours = time.process_time(), cs.recover(job.A, job.b).x
        middle, warned = time.process_time(), bool(said)
        told = cs.recover(job.A, job.b, residual=job.residual).x
    ratio = (middle - start) / max(time.process_time() - middle, 1e-3)
    return job.snr(ours), job.snr(told), warned, ratio


def summary(jobs):
    rows = []
    for job in jobs:
        ours, told, warned, ratio = score(job)
        if told >= SOLVABLE:
            rows.append((ours, told, warned, ratio))
            if ours < told - BEHIND:
                print(f"{ours:5.1f} dB, told {told:5.1f},", "warned;" if warned else "silent;", job.story, flush=True)
    ours, told, warned, ratio = np.array(rows).T
    behind = ours < told - BEHIND
    return {
        "jobs": len(rows),
        "6 dB behind": int(np.sum(behind)),
        "of them exact when told": int(np.sum(behind & (told == EXACT))),
        "of them silent": int(np.sum(behind & (warned == 0))),
        "false alarms": int(np.sum((ours >= np.maximum(told, 20)) & (warned > 0))),
        "mean lead": round(float(np.mean(ours - told)), 2),
        "median time ratio": round(float(np.median(ratio)), 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", choices=MATRICES, default="design")
    parser.add_argument("--count", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0, help="of the first job")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.count)
    print(summary(draw(seed, MATRICES[options.matrices]) for seed in seeds))


if __name__ == "__main__":
    main()
