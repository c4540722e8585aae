import numpy as np
import pytest
from scipy import sparse

import csrecover as cs


def on_support(A, b, x):
    fit = np.zeros_like(x)
    fit[x != 0] = np.linalg.lstsq(A[:, x != 0], b)[0]
    return fit


@pytest.mark.parametrize("how", [{}, {"noise": 0.01}])
@pytest.mark.parametrize("is_complex", [False, True])
def test_sparse_signal_gets_the_fit_on_its_true_support(problem, form, how, is_complex):
    A, b, x = problem(100, 300, 15, is_complex=is_complex)
    np.testing.assert_allclose(cs.recover(form(A), b, **how).x, on_support(A, b, x), atol=1e-8)


def test_large_operator():
    rng = np.random.default_rng(0)
    A, x = cs.operators.partial_dct(2**14, 2**12, seed=0), np.zeros(2**14)
    x[rng.choice(x.size, 650, replace=False)] = rng.choice([-1, 1], 650)
    found = cs.recover(A, A @ x + 0.01 * rng.standard_normal(2**12)).x
    np.testing.assert_array_equal(found != 0, x != 0)
    variance = 0.01**2 * 4 / (1 - 650 / 2**12)  # of least squares on the support
    assert np.mean((found - x)[x != 0] ** 2) < 1.2 * variance


@pytest.mark.parametrize("how", [{}, {"noise": 0}])
def test_noiseless_signal_is_exact(problem, how):
    A, b, x = problem(noise=0)
    np.testing.assert_allclose(cs.recover(A, b, **how).x, x, atol=1e-8)


def test_pure_noise_gives_nothing_and_says_so(problem):
    A, _, _ = problem(200, 500)
    b = np.random.default_rng(1).standard_normal(200)
    with pytest.warns(UserWarning, match="no entry stands out"):
        result = cs.recover(A, b)
    assert not result.x.any()
    assert "no entry stands out" in result.message


def test_nonnegative_estimate(problem):
    A, b, x = problem()
    b = b + A @ (abs(x) - x)
    np.testing.assert_allclose(cs.recover(A, b, nonneg=True).x, on_support(A, b, x), atol=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_ecg_is_within_a_decibel_of_the_best_lam(seed):
    x, A = cs.datasets.ecg(), cs.operators.gaussian(410, 1024, seed=seed)
    result = cs.recover(A, A @ x, basis="db4")
    path = cs.recover_path(A, A @ x, result.lam * np.logspace(1.5, -1.5, 13), basis="db4", tol=1e-4)
    assert cs.snr(x, result.x) > max(cs.snr(x, one) for one in path.x.T) - 1
    np.testing.assert_allclose(cs.operators.wavelet(1024, "db4") @ result.coef, result.x)


def test_debias_is_least_squares_on_the_support(problem, form):
    A, b, _ = problem()
    lasso = cs.recover(form(A), b, lam=0.1).x
    np.testing.assert_allclose(cs.recover(form(A), b, lam=0.1, debias=True).x, on_support(A, b, lasso), atol=1e-9)
    doubled = np.hstack([A, A])
    fitted = doubled @ cs.recover(form(doubled), b, lam=0.1, debias=True).x
    np.testing.assert_allclose(fitted, A @ on_support(A, b, lasso), atol=1e-7)


@pytest.mark.parametrize("basis", ["dct", "db4", "haar"])
def test_signal_of_awkward_length_in_a_basis(operator, basis):
    W = cs.operators.dct(1001) if basis == "dct" else cs.operators.wavelet(1001, basis)
    x = W @ sparse.random_array((W.shape[1], 1), density=0.01, random_state=0).toarray().ravel()
    A = cs.operators.gaussian(200, 1001, seed=0).A
    for sensing, how in ((A, basis), (operator(A), basis), (A, W)):
        result = cs.recover(sensing, A @ x, basis=how, lam=1e-5, tol=1e-4)
        assert result.x.shape == (1001,)
        assert cs.snr(x, result.x) > 60


def test_single_spikes_survive_a_lucky_crowded_lasso():
    problems = [cs.datasets.spikes(512, 160, 1, seed=seed) for seed in range(12)]
    assert all(np.array_equal(cs.recover(A, b).x != 0, x != 0) for A, b, x in problems)


def test_the_search_ends_soon_on_a_picture_whose_samples_repeat():
    image = cs.datasets.image("camera", 64).astype(float)
    A = cs.operators.partial_fourier(image.shape, cs.operators.variable_density(image.shape, 0.25, seed=0))
    result = cs.recover(A, A @ image.ravel(), basis="db4", shape=image.shape, real=True)
    assert result.nit < 600
    assert cs.psnr(image, result.x) > 26
