import numpy as np
import pytest

import csrecover as cs
from csrecover.studies._problems import PROBLEMS, interior_systems, starting_point

pytestmark = pytest.mark.filterwarnings("ignore::csrecover.ConvergenceWarning")


def papers(lower=1e-10, upper=1e10):
    """The paper's direction, as a user would write it from docs/method.md."""

    def direction(now, before):
        if before is None:
            return -now.F
        F, s, y = now.F, now.x - before.x, now.F - before.F
        size = np.where(np.sign(s) == np.sign(y), abs(y), 0.1 * np.maximum(np.maximum(abs(F), abs(before.F)), 1e-10))
        scaled = -F / np.where(s != 0, np.clip(size / np.where(s != 0, abs(s), 1), lower, upper), 1)
        if abs(F @ y) * np.linalg.norm(before.d) >= 1e10 * np.linalg.norm(F):
            return scaled
        plain = F @ y / (before.F @ before.F)
        d = scaled + max(0, plain - 0.5 * plain * plain * (F @ before.d) / (F @ F)) * before.d
        return d if F @ d <= 1e-4 * (F @ scaled) else scaled

    return direction


def iterates(solve, *problem, **options):
    seen = []
    solve(*problem, callback=seen.append, **options)
    assert len(seen) > 3
    return np.array(seen)


def blurred():
    kernel = cs.psf.disk(2)
    return cs.blur(cs.datasets.image("camera", 32), kernel, noise=1, seed=0), kernel


EQUATIONS = [(PROBLEMS[k], starting_point(6, 50)) for k in (1, 3)] + [one[1:3] for one in interior_systems(20)][3:8]


@pytest.mark.parametrize("equation", EQUATIONS)
def test_the_papers_direction_gives_the_built_in_iterates(equation):
    ours, mine = (
        iterates(cs.solve_monotone, *equation, constraint="nonneg", method=method, max_iter=20)
        for method in ("dppm-plain", cs.projection_method(papers()))
    )
    np.testing.assert_allclose(mine, ours, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("how", [{}, {"continuation": False}, {"nonneg": True}, {"groups": 4}])
def test_and_so_it_does_on_the_orthant(how):
    A, b, _ = cs.datasets.spikes(128, 48, 5)
    ours, mine = (
        iterates(cs.recover, A, 100 * b, lam=1, method=method, max_iter=30, **how)
        for method in ("dppm-plain", cs.projection_method(papers(0.5, 2), relaxation=1.8))
    )
    np.testing.assert_allclose(mine, ours, atol=1e-9)


def test_and_on_the_wavelet_model():
    ours, mine = (
        iterates(cs.deblur, *blurred(), model="wavelet", method=method, tol=1e-4, max_iter=8)
        for method in ("dppm-plain", cs.projection_method(papers(0.5, 2), relaxation=1.8))
    )
    np.testing.assert_allclose(mine, ours, atol=1e-6)


def test_one_iteration_is_the_documented_one():
    M, x = np.array([[9.0, 2], [-2, 5]]), np.array([0.3, -0.1])
    d, alpha = -M @ x, 1.0
    while -(Fz := M @ (x + alpha * d)) @ d < 0.6 * np.linalg.norm(Fz) * np.linalg.norm(d) * alpha * np.linalg.norm(d):
        alpha *= 0.7
    method, seen = cs.projection_method(lambda now, before: -now.F, rho=0.7, sigma=0.6, relaxation=1.5), []
    cs.solve_monotone(lambda x: M @ x, x, method=method, max_iter=1, callback=seen.append)
    np.testing.assert_allclose(seen, [x + 1.5 * alpha * (Fz @ d) / (Fz @ Fz) * Fz])


def test_a_direction_sees_the_users_units_and_cannot_spoil_the_run():
    A, b, _ = cs.datasets.spikes(64, 32, 3)
    calls = []

    def careless(now, before):
        calls.append((now.x.copy(), now.F.copy(), before and before.d.copy()))
        d = -now.F
        for array in (*now, *(before or ())):
            array.fill(np.nan)
        return d

    seen = iterates(cs.recover, A, 1e3 * b, lam=30, method=cs.projection_method(careless), continuation=False)
    (_, F, _), (z, _, d) = calls[2:4]
    np.testing.assert_allclose(z[:64] - z[64:], seen[2])
    np.testing.assert_array_equal(d, -F)
    np.testing.assert_allclose(seen[-1], cs.recover(A, 1e3 * b, lam=30).x, atol=0.1)


@pytest.mark.parametrize("model", ["wavelet", "synthesis"])
@pytest.mark.parametrize("method", ["sgp", "mdyp", cs.projection_method(lambda now, before: -now.F, relaxation=1.8)])
def test_every_direction_deblurs(model, method):
    common = {"model": model, "lam": 2.0, "boundary": "periodic", "tol": 0.05}
    result, best = (cs.deblur(*blurred(), method=each, **common) for each in (method, "dppm"))
    assert result.success
    assert result.history["objective"][-1] == pytest.approx(best.history["objective"][-1], rel=0.05)


@pytest.mark.parametrize(
    ("direction", "message"),
    [
        (lambda now, before: -now.F[:2], r"'mine' has shape \(2,\), but must have that of now.x"),
        (lambda now, before: now.F, "'mine' does not descend at the start"),
        (lambda now, before: 0 * now.F, "does not descend"),
        (lambda now, before: -now.F / (before is None), "'mine' is not finite in the course of the run"),
        (lambda now, before: None, "'mine' must be an array of numbers, not NoneType"),
    ],
)
def test_a_wrong_direction_is_named(direction, message):
    method = cs.projection_method(direction, name="mine")
    A, b, _ = cs.datasets.spikes(64, 32, 3)
    with pytest.raises((ValueError, TypeError), match=message):
        cs.solve_monotone(lambda x: x**3 + x, [1.0, 2, 3], method=method)
    with pytest.raises((ValueError, TypeError), match=message):
        cs.recover(A, b, lam=0.01, method=method)


def test_wrong_arguments_are_named():
    for wrong in ({"rho": 1}, {"sigma": 0}, {"relaxation": 2}, {"name": "dppm"}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            cs.projection_method(papers(), **wrong)
    with pytest.raises(TypeError, match="projection_method"):
        cs.recover(np.eye(2), [1, 2], method=papers())
    with pytest.raises(ValueError, match="'spg' minimises an objective"):
        cs.solve_monotone(np.tanh, [1.0], method="spg")
    with pytest.raises(ValueError, match="'direction' needs model='synthesis' or 'wavelet'"):
        cs.deblur(*blurred(), method=cs.projection_method(papers()))
