"""Groups, joint sparsity, a radius, a ridge and excluded entries, against optimality conditions in plain NumPy."""

import numpy as np
import pytest

import csrecover as cs

M, N = 30, 60


def pose(seed=0, is_complex=False, joint=False, groups=False, nonneg=False, weighted=False, ridge=0.0, noise=0.02):
    """A, b and the options. Groups are scattered and of unequal sizes, and columns of unequal norms."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)

    labels = rng.permutation(np.r_[np.arange(20), rng.integers(0, 20, N - 20)]) if groups else np.arange(N)
    A = draw(M, N) * rng.uniform(0.5, 2, N) / np.sqrt(M)
    x = draw(N, 3) * (labels < (2 if groups else 5))[:, None]
    b = A @ (abs(x) if nonneg else x) + noise * draw(M, 3)
    options = {"joint": joint, "groups": labels if groups else None, "nonneg": nonneg, "ridge": ridge}
    if weighted:
        options["weights"] = np.where(labels == 1, 0, rng.uniform(0.5, 2, N)[labels])
        options["weights"][np.flatnonzero(labels > 5)[:6]] = np.inf
    return A, b if joint else b[:, 0], options


def parts(options):
    """The rows of x in each group, and its weight."""
    labels = np.arange(N) if options["groups"] is None else options["groups"]
    w = options.get("weights", np.ones(N))
    members = [np.flatnonzero((labels == label) & np.isfinite(w)) for label in np.unique(labels)]
    return [(rows, w[rows[0]]) for rows in members if rows.size]


def penalty(x, options):
    return sum(w * np.linalg.norm(x[rows]) for rows, w in parts(options))


def violation(A, b, x, lam, ridge, options):
    """‖x − prox(x − g)‖, which is 0 just at the minimiser of ½‖Ax − b‖² + ½ ridge ‖x‖² + lam · penalty."""
    z = x - A.conj().T @ (A @ x - b) - ridge * x
    z = np.maximum(z.real, 0) if options["nonneg"] else z.real if options.get("real") else z
    p = np.zeros_like(z)
    for rows, w in parts(options):
        p[rows] = z[rows] * max(1 - lam * w / max(np.linalg.norm(z[rows]), 1e-300), 0)
    return np.linalg.norm(x - p)


KINDS = {
    "groups": {"groups": True},
    "joint": {"joint": True},
    "ridge": {"ridge": 0.3},
    "weights": {"weighted": True},
    "complex groups": {"groups": True, "is_complex": True, "weighted": True},
    "complex joint ridge": {"joint": True, "is_complex": True, "ridge": 0.1},
    "nonneg groups": {"groups": True, "nonneg": True, "weighted": True},
    "nonneg ridge": {"ridge": 0.3, "nonneg": True, "weighted": True},
    "nonneg joint of complex data": {"joint": True, "nonneg": True, "is_complex": True},
    "everything": {"joint": True, "groups": True, "weighted": True, "ridge": 0.2},
}
kinds = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
methods = pytest.mark.parametrize("method", ["dppm", "spg"])


@kinds
@pytest.mark.parametrize("method", ["dppm", "spg", "fista"])
def test_lam(form, kind, method):
    A, b, options = pose(**kind)
    result, ridge = cs.recover(form(A), b, lam=0.1, method=method, tol=1e-11, **options), options["ridge"]
    x = result.x
    assert x.shape == (N, *b.shape[1:])
    assert violation(A, b, x, 0.1, ridge, options) < 2e-5
    squares = np.linalg.norm(A @ x - b) ** 2 + ridge * np.linalg.norm(x) ** 2
    assert result.objective == pytest.approx(0.5 * squares + 0.1 * penalty(x, options))
    assert not x[np.isinf(options.get("weights", np.ones(N)))].any()
    assert cs.recover(form(A), b, lam=0.1, method=method, x0=result.coef, **options).nit == 0


@kinds
@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_gap_bounds_the_error(operator, kind, tol):
    A, b, options = pose(1, **kind)
    for target in ({"lam": 0.05}, {"residual": 0.3}, {"radius": 2}):
        rough = cs.recover(operator(A), b, tol=tol, **target, **options)
        least = cs.recover(A, b, tol=1e-9, **target, **options).objective
        assert -1e-9 <= 1 - least / rough.objective <= rough.gap + 1e-12


@kinds
@methods
def test_residual(form, kind, method):
    A, b, options = pose(**kind)
    result, ridge = cs.recover(form(A), b, residual=0.3, method=method, tol=1e-8, **options), options["ridge"]
    x = result.x
    assert 0.3 * (1 - 1e-5) < np.linalg.norm(A @ x - b) <= 0.3
    assert violation(A, b, x, result.lam, result.lam * ridge, options) < 1e-4
    assert result.objective == pytest.approx(penalty(x, options) + 0.5 * ridge * np.linalg.norm(x) ** 2)


@kinds
@methods
def test_basis_pursuit_is_the_limit_of_the_bound(form, kind, method):
    A, b, options = pose(**kind, noise=0)
    result = cs.recover(form(A), b, residual=0, method=method, **options)
    assert np.linalg.norm(A @ result.x - b) <= 1.001e-9 * np.linalg.norm(b)
    assert result.objective == pytest.approx(cs.recover(A, b, residual=1e-5, **options).objective, rel=1e-4)


@kinds
@methods
def test_radius(form, kind, method):
    A, b, options = pose(**kind)
    lasso = cs.recover(A, b, lam=0.1, tol=1e-13, **options)
    radius = penalty(lasso.x, options)
    result = cs.recover(form(A), b, radius=radius, method=method, **options)
    assert penalty(result.x, options) <= radius * (1 + 1e-14)
    assert result.objective == pytest.approx(lasso.objective - 0.1 * radius, rel=1e-6)
    assert result.lam == pytest.approx(0.1, rel=1e-3)
