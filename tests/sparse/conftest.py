import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator


def _problem(m=50, n=128, k=5, noise=0.01, seed=0, is_complex=False):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        real = rng.standard_normal(shape)
        return (real + 1j * rng.standard_normal(shape)) / np.sqrt(2) if is_complex else real

    A, values = draw(m, n) / np.sqrt(m), draw(k)
    x = np.zeros(n, dtype=A.dtype)
    x[rng.choice(n, k, replace=False)] = values + values / np.abs(values)
    return A, A @ x + noise * draw(m), x


def _operator(A):
    return LinearOperator(A.shape, lambda x: A @ x, lambda y: A.conj().T @ y, dtype=A.dtype)


@pytest.fixture
def problem():
    """Makes (A, b, x) with k spikes of modulus above 1."""
    return _problem


@pytest.fixture
def operator():
    return _operator


@pytest.fixture(params=[np.asarray, sparse.csr_array, _operator], ids=["dense", "sparse", "operator"])
def form(request):
    """Each way to pass a matrix takes its own path through the solver."""
    return request.param
