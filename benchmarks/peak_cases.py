"""Simulated star fields and spectra, and Richardson–Lucy at its best iteration."""

import numpy as np
from scipy import signal

import csrecover as cs


def moffat(width, reach=12):
    kernel = (1 + np.sum((np.indices((2 * reach + 1,) * 2) - reach) ** 2, axis=0) / width**2) ** -3.0
    return kernel / kernel.sum()


def stars(seed, count=30, side=160, least=1000, most=200_000):
    """Single pixels, log-uniform in light."""
    rng, scene = np.random.default_rng(seed), np.zeros((side, side))
    scene[tuple(rng.integers(12, side - 12, (2, count)))] = least * (most / least) ** rng.random(count) ** 2
    return scene


def spectrum(seed, width, count=5, size=1000, lorentzian=False, most=2000):
    """Lines of about this width."""
    rng, places = np.random.default_rng(seed), np.arange(size)[:, None]
    u = (places - size * rng.uniform(0.1, 0.9, count)) / (width * rng.uniform(0.7, 1.4, count))
    return (1 / (1 + u * u) if lorentzian else np.exp(-u * u / 2)) @ (most * rng.uniform(0.1, 1, count))


def best_lucy(truth, b, kernel, most=1000, score=cs.snr):
    """The best score over the iterations. The picture is padded, so that its border does not count against it."""
    margins = [min(2 * width, size) for width, size in zip(kernel.shape, b.shape, strict=True)]
    padded = np.pad(np.maximum(b, 0.0), [(margin, margin) for margin in margins], "symmetric")
    inside, kernel = tuple(slice(margin, -margin) for margin in margins), kernel / kernel.sum()
    x, best, since = np.full(padded.shape, padded.mean()), -np.inf, 0
    for _ in range(most):
        ratio = padded / np.maximum(signal.fftconvolve(x, kernel, "same"), 1e-12)
        x *= np.maximum(signal.fftconvolve(ratio, np.flip(kernel), "same"), 0)
        now = score(truth, x[inside])
        best, since = (now, 0) if now > best else (best, since + 1)
        if since > 20:
            break
    return best
