"""What an experiment from a paper sets: the start, the stopping rule and continuation; and fair baselines."""

import importlib.util
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import csrecover as cs

A, b, _ = cs.datasets.spikes(256, 100, 8)
b = 50 * b
LAM = 0.02 * np.abs(A.T @ b).max()
KERNEL = cs.psf.gaussian(2, size=5)
SHARP = cs.datasets.image("camera", 32).astype(float)
BLURRED = cs.blur(SHARP, KERNEL, noise=1, boundary="periodic", seed=0)
S = cs.operators.wavelet(SHARP.shape, "db2")
BLUR = cs.operators.convolution(SHARP.shape, KERNEL) @ S
TEXTBOOK = {"model": "synthesis", "boundary": "periodic", "lam": 0.5}


def objective(A, b, lam, x):
    return 0.5 * np.sum((A @ x - b) ** 2) + lam * np.abs(x).sum()


def measures(stop, A, b, lam, xs):
    """What the rule bounds, at each iterate but the first."""
    if stop == "residual":
        gs = [(x, A.T @ (A @ x - b)) for x in xs[1:]]
        return [np.linalg.norm(np.minimum(np.maximum([x, -x], 0), [lam + g, lam - g])) for x, g in gs]
    values = xs if stop == "step" else [objective(A, b, lam, x) for x in xs]
    return [np.linalg.norm(new - old) / np.linalg.norm(old) for old, new in pairwise(values)]


@pytest.mark.parametrize("method", ["dppm", "dppm-plain", "spg", "fista"])
@pytest.mark.parametrize(("stop", "tol"), [("objective", 1e-5), ("step", 1e-4), ("residual", 1e-2)])
def test_recover_stops_at_the_first_iterate_that_meets_the_rule(method, stop, tol):
    seen = [A.T @ b]
    rule = {"stop": stop, "tol": tol, "continuation": False}
    result = cs.recover(A, b, lam=LAM, x0=seen[0], method=method, callback=seen.append, **rule)
    *earlier, last = measures(stop, A, b, LAM, seen)
    assert result.success
    assert last <= tol < min(earlier)
    np.testing.assert_array_equal(result.x, seen[-1])
    r = b - A @ result.x
    dual = r * min(1, LAM / np.abs(A.T @ r).max())
    assert result.gap == pytest.approx(1 - (b @ dual - dual @ dual / 2) / objective(A, b, LAM, result.x), rel=1e-6)
    assert f"gap = {result.gap:.1e}" in result.message


@pytest.mark.parametrize("method", ["dppm", "dppm-orthant", "fista"])
@pytest.mark.parametrize(("stop", "tol"), [("objective", 1e-4), ("step", 1e-3), ("residual", 2.0)])
def test_deblur_does_too(method, stop, tol):
    seen = [BLURRED]
    result = cs.deblur(BLURRED, KERNEL, **TEXTBOOK, method=method, stop=stop, tol=tol, callback=seen.append)
    coefs = [S.T @ image.ravel() for image in seen]
    coefs = [np.where(abs(c) > 1e-9, c, 0) for c in coefs]
    *earlier, last = measures(stop, BLUR, BLURRED.ravel(), 0.5, coefs)
    assert result.success
    assert last <= tol < min(earlier)
    np.testing.assert_array_equal(result.image, seen[-1])
    least = cs.deblur(BLURRED, KERNEL, **TEXTBOOK, tol=1e-6).history["objective"][-1]
    assert result.residual >= 1 - least / objective(BLUR, BLURRED.ravel(), 0.5, coefs[-1])


@pytest.mark.parametrize(("model", "stop"), [("wavelet", "objective"), ("wavelet", "residual"), ("tv", "step")])
def test_a_tighter_rule_runs_longer_on_other_models(model, stop):
    loose, tight = (cs.deblur(BLURRED, KERNEL, model=model, stop=stop, tol=tol) for tol in (1e-2, 1e-4))
    assert loose.nit < tight.nit
    assert loose.residual > tight.residual


def test_a_stage_of_continuation_does_not_end_the_run():
    result = cs.recover(A, b, lam=LAM, stop="objective", tol=0.5)
    assert result.objective < 1.5 * cs.recover(A, b, lam=LAM).objective


@pytest.mark.parametrize("method", ["dppm-plain", "spg", "fista"])
def test_continuation_works_from_the_papers_start_too(method):
    start, lam = A.T @ b, LAM / 4
    on, off = (cs.recover(A, b, lam=lam, x0=start, method=method, tol=0.01, continuation=c) for c in (None, False))
    assert on.history["objective"][0] == pytest.approx(objective(A, b, lam, start))
    assert on.nprod < 0.8 * off.nprod
    dense_but_near = on.x + 1e-9
    assert cs.recover(A, b, lam=lam, x0=dense_but_near, method=method, tol=0.02).nit == 0


def test_a_rule_that_is_not_met_is_a_failure():
    with pytest.warns(cs.ConvergenceWarning, match="relative step = .* is above tol = 1e-09, with gap"):
        assert not cs.recover(A, b, lam=LAM, stop="step", tol=1e-9, max_iter=9).success
    assert cs.recover(A, b, lam=100 * LAM, stop="step", method="spg").success  # 0 is the answer, and no step is made.


@pytest.mark.parametrize("method", ["dppm", "spg", "fista"])
def test_continuation_changes_the_way_and_not_the_answer(method):
    usual, on, off = (cs.recover(A, b, lam=LAM, method=method, continuation=c) for c in (None, True, False))
    assert usual.nprod == on.nprod != off.nprod
    assert off.objective == pytest.approx(on.objective, rel=2e-6)
    for model in ("synthesis", "wavelet"):
        options = TEXTBOOK | {"model": model, "method": method, "x0": SHARP[::-1]}
        usual, on, off = (cs.deblur(BLURRED, KERNEL, **options, continuation=c).history for c in (None, True, False))
        assert usual["objective"][1] == off["objective"][1] != on["objective"][1]
        assert on["objective"][-1] == pytest.approx(off["objective"][-1], rel=0.05)


@pytest.mark.parametrize("model", ["synthesis", "wavelet", "analysis", "tv"])
def test_an_image_starts_from_x0(model):
    runs = []
    for x0 in (None, SHARP[::-1]):
        seen = []
        options = TEXTBOOK | {"model": model, "tol": 2e-3, "callback": seen.append}
        runs.append((cs.deblur(BLURRED, KERNEL, x0=x0, **options).image, seen[0]))
    (usual, usual_first), (given, given_first) = runs
    assert cs.psnr(usual, given, 255) > 45
    assert cs.psnr(usual, given_first, 255) < cs.psnr(usual, usual_first, 255) - 0.5


@pytest.mark.parametrize("method", ["dppm", "spg"])
def test_the_synthesis_model_starts_exactly_there(method):
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.deblur(BLURRED, KERNEL, model="synthesis", x0=SHARP, method=method, max_iter=0)
    np.testing.assert_allclose(result.image, SHARP, atol=1e-9)


def test_what_cannot_be_done_is_refused():
    refused = {
        "x0 has shape": {"x0": SHARP[1:]},
        "x0 contains NaN": {"x0": SHARP * np.nan},
        "x0 cannot be given with tile": {"x0": SHARP, "tile": 16},
        "continuation needs model=": {"continuation": True},
        "stop='objective' needs model=": {"stop": "objective"},
        "unknown stop": {"stop": "time"},
    }
    for message, options in refused.items():
        with pytest.raises(ValueError, match=message):
            cs.deblur(BLURRED, KERNEL, **options)
    with pytest.raises(ValueError, match="stop='step' needs lam"):
        cs.recover(A, b, residual=1, stop="step")
    with pytest.raises(TypeError, match="continuation must be True, False or None"):
        cs.recover(A, b, lam=1, continuation="no")


@pytest.mark.parametrize("method", ["fista", "spg"])
@pytest.mark.parametrize("kind", ["signal", "image"])
def test_the_baselines_keep_up_with_their_plain_forms(method, kind):
    spec = importlib.util.spec_from_file_location("plain", Path(__file__).parents[1] / "benchmarks/plain_methods.py")
    spec.loader.exec_module(plain := importlib.util.module_from_spec(spec))
    if kind == "signal":
        problem = A.__matmul__, A.T.__matmul__, b, LAM, np.zeros(256)
        history = cs.recover(A, b, lam=LAM, method=method).history
    else:
        problem = BLUR.matvec, BLUR.rmatvec, BLURRED.ravel(), 0.1, S.T @ BLURRED.ravel()
        history = cs.deblur(BLURRED, KERNEL, **TEXTBOOK | {"lam": 0.1}, method=method).history
    goal = 1.001 * history["objective"].min()
    steps = plain.fista(*problem, lipschitz=1) if method == "fista" else plain.spg(*problem)
    theirs = next(count for count, value in steps if value <= goal)
    assert history["nprod"][history["objective"] <= goal][0] <= 1.1 * theirs
