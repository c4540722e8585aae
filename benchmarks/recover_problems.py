"""The recovery problems that the benchmarks share, and the accuracy checks that stand outside every solver."""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import fft, io
from scipy.sparse.linalg import LinearOperator


def arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--seed", type=int, default=0, help="for the simulated problems")
    return parser


def gaussian(m, n, k, seed, orthonormal=False):
    """k spikes under noise of 0.01: ±1 with orthonormal rows, normally distributed otherwise."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    if orthonormal:
        A = np.ascontiguousarray(np.linalg.qr(A.T)[0].T)
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.choice([-1, 1], k) if orthonormal else rng.standard_normal(k)
    return A, A @ x + 0.01 * rng.standard_normal(m), x


def partial_dct(n, seed):
    """A quarter of the DCT of n/32 spikes under noise of 0.01, as a user would write the operator."""
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.choice(n, n // 4, replace=False))

    def adjoint(y):
        full = np.zeros(n)
        full[rows] = y
        return fft.idct(full, norm="ortho")

    A = LinearOperator((rows.size, n), lambda x: fft.dct(x, norm="ortho")[rows], adjoint, dtype=float)
    x = np.zeros(n)
    x[rng.choice(n, n // 32, replace=False)] = rng.standard_normal(n // 32)
    return A, A @ x + 0.01 * rng.standard_normal(rows.size), x


def leukemia(data):
    file = io.loadmat(data / "microarray" / "ALLAML.mat")
    A, b = file["X"] - file["X"].mean(axis=0), file["Y"].ravel() - file["Y"].mean()
    return np.ascontiguousarray(A / np.linalg.norm(A, axis=0)), b, None


def single_pixel(data):
    file = io.loadmat(data / "rice_singlepixel" / "Mug32_singlepixcam.mat")
    return np.ascontiguousarray(file["A"], dtype=float), file["y"].ravel(), None


def matrix_free(A):
    return LinearOperator(A.shape, lambda x: A @ x, lambda y: A.T @ y, dtype=float) if isinstance(A, np.ndarray) else A


def lasso_objective(A, b, lam, x):
    return 0.5 * np.sum((b - A @ x) ** 2) + lam * np.abs(x).sum()


def lasso_gap(A, b, lam, x):
    r = b - A @ x
    dual = r * min(1, lam / np.abs(A.T @ r).max())
    return 1 - (b @ dual - 0.5 * dual @ dual) / lasso_objective(A, b, lam, x)


def bound_error(A, b, sigma, x):
    """The larger of the relative duality gap and the relative excess of ‖Ax − b‖ over sigma."""
    r = b - A @ x
    norm = np.linalg.norm(r)
    return max(1 - (b @ r - sigma * norm) / np.abs(A.T @ r).max() / np.abs(x).sum(), norm / sigma - 1)


def seconds(run, repeats=40, budget=1.0):
    """The least time of some calls."""
    time.sleep(0.2)  # Lets the BLAS threads of the last library fall asleep.
    times = []
    while len(times) < 2 or (len(times) < repeats and sum(times) < budget):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))
