"""The best estimate where A is not a random matrix, the noise is not white, or the data do not suffice."""

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

import csrecover as cs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def opaque(A):
    return LinearOperator(A.shape, A.__matmul__, A.conj().T.__matmul__, dtype=A.dtype)


def spikes(rng, n, k):
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.uniform(0.5, 1.5, k)
    return x


def on_support(A, b, x):
    fit, rows = np.zeros_like(x), x.reshape(len(x), -1).any(axis=1)
    fit[rows] = np.linalg.lstsq(A[:, rows], b)[0]
    return fit


def best_lasso(A, b, x):
    path = cs.recover_path(A, b, np.abs(A.conj().T @ b).max() * np.logspace(-1, -4, 16), tol=1e-4)
    return max(cs.snr(x, one) for one in path.x.T)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, opaque])
@pytest.mark.parametrize("compressible", [False, True])
def test_the_columns_units_do_not_matter(rng, form, compressible):
    A, units = rng.standard_normal((80, 200)), 10 ** rng.uniform(-4, 4, 200)
    x = rng.permutation(np.arange(1, 201.0) ** -1.3) if compressible else spikes(rng, 200, 8)
    b = A @ x + 0.02 * rng.standard_normal(80)
    np.testing.assert_allclose(cs.recover(form(A * units), b).x * units, cs.recover(A, b).x, atol=1e-3)


def test_a_large_operator_gets_its_norms_estimated(rng):
    A, units, x = rng.standard_normal((150, 2200)), 10 ** rng.uniform(-2, 2, 2200), spikes(rng, 2200, 8)
    b = A @ x + 0.02 * rng.standard_normal(150)
    np.testing.assert_allclose(cs.recover(opaque(A * units), b).x * units, on_support(A, b, x), atol=1e-8)


def test_a_polynomial_library(rng):
    u, v = rng.uniform(5, 40, (2, 500))
    A = np.column_stack([u**i * v**j for i in range(6) for j in range(6 - i)])
    x = np.zeros(21)
    x[[1, 6]] = 10, -10
    b = A @ x + 0.1 * rng.standard_normal(500)
    np.testing.assert_allclose(cs.recover(A, b).x, on_support(A, b, x), atol=1e-8)


@pytest.mark.parametrize(("n", "form"), [(400, np.asarray), (400, sparse.csc_array), (2100, opaque)])
@pytest.mark.parametrize("how", [{}, {"noise": 0.1}, {"nonneg": True}])
def test_masks_of_low_contrast(rng, n, form, how):
    A, x = rng.integers(0, 2, (150, n)) + 10.0, spikes(rng, n, 10)
    b = A @ x + 0.1 * rng.standard_normal(150)
    found = cs.recover(form(A), b, **how).x
    assert cs.snr(x, found) > cs.snr(x, on_support(A, b, x)) - 1
    assert np.linalg.norm(A @ found - b) < 1.2 * 0.1 * np.sqrt(150)


@pytest.mark.parametrize("mode", ["same", "valid"])
def test_spikes_under_a_blur_are_put_in_their_places(rng, mode):
    A, x = linalg.convolution_matrix(cs.psf.gaussian(2, ndim=1), 200, mode), np.zeros(200)
    x[[30, 34, 80, 120, 125, 170]] = 1, 0.7, -1, 2, -1, 0.5
    b = A @ x + 0.002 * rng.standard_normal(len(A))
    np.testing.assert_allclose(cs.recover(A, b).x, on_support(A, b, x), atol=1e-8)


def test_band_limited_noise_and_a_wrong_wavelet(rng):
    def ricker(hertz):
        u = (np.pi * hertz * 0.004 * np.arange(300)) ** 2
        return linalg.toeplitz((1 - 2 * u) * np.exp(-u))

    x = spikes(rng, 300, 20) * rng.choice([-1, 1], 300)
    b = ricker(29) @ (x + 0.02 * rng.standard_normal(300))
    with pytest.warns(UserWarning, match="not white or A is inexact"):
        found = cs.recover(ricker(25), b).x
    assert cs.snr(x, found) > best_lasso(ricker(25), b, x) - 2


def test_decaying_tones_between_the_frequencies(rng):
    t = np.arange(128)
    waves = np.exp(2j * np.pi * np.outer(t, np.arange(256)) / 256)
    signal, kept = np.exp((2j * np.pi * rng.random(3) - 1 / 80) * t[:, None]) @ [100, 30, 3], rng.permutation(128)[:48]
    b = signal[kept] + 0.07 * rng.standard_normal(96).view(complex)
    bounded = cs.recover(waves[kept], b, residual=0.7).x
    assert cs.snr(signal, waves @ cs.recover(waves[kept], b).x) > cs.snr(signal, waves @ bounded) - 1.5


@pytest.mark.parametrize(("noise", "cause"), [(0.005, "noise is too small"), (0.5, "probably too large")])
def test_a_noise_that_the_misfit_contradicts(rng, noise, cause):
    A, x = rng.standard_normal((100, 300)), spikes(rng, 300, 8)
    with pytest.warns(UserWarning, match=cause) as caught:
        result = cs.recover(A, A @ x + 0.1 * rng.standard_normal(100), noise=noise)
    assert cause in result.message
    assert caught[0].filename == __file__


@pytest.mark.parametrize("seed", range(5))
def test_too_few_measurements_are_never_passed_in_silence(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((50, 400)), spikes(rng, 400, 25) * rng.choice([-1, 1], 400)
    with pytest.warns(UserWarning, match="too short"):
        cs.recover(A, A @ x)


def test_the_message_covers_every_column(rng):
    A, x = rng.standard_normal((100, 300)), spikes(rng, 300, 8)
    with pytest.warns(UserWarning, match=r"(1: .*2|1, 2): .*too short"):
        result = cs.recover(A, np.column_stack([A @ x, rng.standard_normal((100, 2))]))
    assert "all 3 columns" in result.message
    assert "refitted and pruned to 8" in result.message


@pytest.mark.parametrize("form", [np.asarray, opaque])
@pytest.mark.parametrize("is_complex", [False, True])
def test_snapshots_that_share_a_support(rng, form, is_complex):
    def normal(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    A, X = normal(40, 200), normal(200, 10) * (spikes(rng, 200, 15) > 0)[:, None]
    B = A @ X + 0.05 * normal(40, 10)
    np.testing.assert_allclose(cs.recover(form(A), B, joint=True).x, on_support(A, B, X), atol=1e-7)


@pytest.mark.parametrize("how", [{}, {"noise": 0.05}, {"method": "spg"}])
def test_groups(rng, how):
    A, x = rng.standard_normal((90, 300)), rng.standard_normal(300) * (spikes(rng, 60, 7) > 0).repeat(5)
    b = A @ x + 0.05 * rng.standard_normal(90)
    np.testing.assert_allclose(cs.recover(A, b, groups=5, **how).x, on_support(A, b, x), atol=1e-8)


def test_a_ridge_gets_a_good_lam_and_no_refit(rng):
    A, x = rng.standard_normal((100, 300)), spikes(rng, 300, 10)
    b = A @ x + 0.2 * rng.standard_normal(100)
    result, path = cs.recover(A, b, ridge=3), cs.recover_path(A, b, ridge=3)
    np.testing.assert_allclose(result.x, cs.recover(A, b, ridge=3, lam=result.lam).x, atol=2e-3)
    assert cs.snr(x, result.x) > max(cs.snr(x, one) for one in path.x.T) - 1


def test_excluded_entries_stay_out(rng):
    A, x = rng.standard_normal((40, 300)) * 10 ** rng.uniform(-1, 1, 300), spikes(rng, 300, 12)
    weights = np.where((x > 0) | (np.arange(300) % 10 == 0), 1, np.inf)
    np.testing.assert_allclose(cs.recover(A, A @ x, weights=weights).x, x, atol=1e-7)
