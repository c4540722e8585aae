from dataclasses import FrozenInstanceError
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import csrecover as cs

A = np.random.default_rng(0).integers(-3, 4, (12, 30))
B = np.arange(1, 13)


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "dress",
    [
        read_only,
        np.ndarray.tolist,
        lambda a: a.astype(">f8"),
        lambda a: a.astype("i2"),
        lambda a: np.repeat(a * 1.0, 2, -1)[..., ::2],
    ],
)
def test_unusual_arrays_give_the_same_answer(dress):
    expected = cs.recover(A * 1.0, B * 1.0, lam=5).x
    np.testing.assert_allclose(
        cs.recover(dress(A), dress(B), lam=5, weights=dress(np.ones(30)), x0=dress(np.zeros(30))).x, expected
    )


def test_inputs_are_untouched(form):
    arrays = A * 1.0, B * 1.0, np.ones(30), np.ones(30)
    copies = [array.copy() for array in arrays]
    cs.recover(form(arrays[0]), arrays[1], residual=1, weights=arrays[2], x0=arrays[3], debias=True)
    assert all(map(np.array_equal, arrays, copies))


def test_shapes_follow_b(form):
    assert cs.recover(form(A), B, lam=5).x.shape == (30,)
    assert cs.recover(form(A), B[:, None], lam=5).x.shape == (30, 1)
    several = np.column_stack([B, -2 * B, 0 * B, B[::-1]])
    result = cs.recover(form(A), several, lam=5)
    assert result.x.shape == (30, 4)
    for k, column in enumerate(several.T):
        np.testing.assert_allclose(result.x[:, k], cs.recover(form(A), column, lam=5).x)
    assert cs.recover(form(A), several, lam=5, x0=result.coef).nit == 0
    assert cs.recover(form(A), several, residual=1).lam.shape == (4,)


def test_foreign_operators():
    expected = cs.recover(A, B, lam=5).objective
    out = np.empty(12)
    duck = SimpleNamespace(shape=A.shape, matvec=lambda x: np.matmul(A, x, out=out), rmatvec=lambda y: A.T @ y)
    for operator in (duck, pylops.MatrixMult(A * 1.0)):
        assert cs.recover(operator, B, lam=5).objective == pytest.approx(expected, rel=1e-6)
    x = np.zeros(64, dtype=complex)
    x[[3, 40]] = 1, 2j
    fourier = pylops.Restriction(
        64, np.random.default_rng(0).choice(64, 24, False), dtype=complex
    ) @ pylops.signalprocessing.FFT(64)
    np.testing.assert_allclose(cs.recover(fourier, fourier @ x, residual=0).x, x, atol=1e-7)


@pytest.mark.parametrize("wrong", [lambda y: 1.01 * A.T @ y, lambda y: np.linalg.pinv(A) @ y, lambda y: np.zeros(30)])
def test_wrong_adjoint_is_named(wrong):
    operator = LinearOperator(A.shape, lambda x: A @ x, wrong, dtype=float)
    for call in (lambda: cs.recover(operator, B, lam=5), lambda: cs.operators.adjoint_test(operator)):
        with pytest.raises(ValueError, match="A fails the adjoint test"):
            call()
    with pytest.raises(ValueError, match="basis fails the adjoint test"):
        cs.recover(np.eye(12), B, lam=5, basis=operator)


def test_missing_conjugate_is_named():
    C = A + 1j * A[::-1]
    with pytest.raises(ValueError, match="adjoint test"):
        cs.recover(LinearOperator(C.shape, lambda x: C @ x, lambda y: C.T @ y), B, lam=5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": np.where(A == 3, np.nan, A)}, "A contains NaN"),
        ({"A": np.where(A == 3, np.inf, A), "b": 0 * B}, "A contains NaN or infinite"),
        ({"A": sparse.csr_array(np.where(A == 3, np.inf, A))}, "A contains NaN or infinite"),
        ({"A": np.where(A == 3, np.nan, A), "basis": "dct"}, "A contains NaN"),
        ({"A": A[0]}, "A must be a matrix"),
        ({"A": "A.npy"}, "A must be an array of numbers"),
        ({"A": lambda x: x}, "matvec and rmatvec"),
        ({"A": LinearOperator(A.shape, lambda x: A @ x, dtype=float)}, "no adjoint"),
        ({"b": B * np.inf}, "b contains NaN or infinite"),
        ({"b": B[:-1]}, "A has 12 rows"),
        ({"b": B[None]}, "A has 12 rows"),
        ({"b": []}, "b is empty"),
        ({"lam": -1}, "lam must be nonnegative"),
        ({"lam": np.nan}, "lam must be finite"),
        ({"lam": "1"}, "lam must be a real number"),
        ({"noise": 1}, "at most one of"),
        ({"weights": -np.ones(30)}, "weights must be nonnegative"),
        ({"weights": np.ones(12)}, "weights has 12 entries"),
        ({"weights": np.nan}, "weights contains NaN"),
        ({"weights": -np.inf}, "weights must be nonnegative"),
        ({"radius": 1}, "not lam and radius"),
        ({"lam": None, "radius": -1}, "radius must be nonnegative"),
        ({"ridge": -1}, "ridge must be nonnegative"),
        ({"groups": 0}, "groups must be at least 1"),
        ({"groups": True}, "groups must be a whole number"),
        ({"groups": 7}, "groups of 7 do not divide the 30"),
        ({"groups": [1, 2]}, "groups has 2 labels"),
        ({"groups": [[0, 1], [2]]}, "not lists of indices"),
        ({"groups": np.arange(30).reshape(10, 3)}, "not lists of indices"),
        ({"groups": np.full(30, np.nan)}, "groups contains NaN"),
        ({"groups": 3, "weights": np.ones(3)}, "30 unknowns in 10 groups"),
        ({"groups": 3, "weights": np.arange(30)}, "a group has one weight"),
        ({"x0": np.ones(12)}, "x0 has shape"),
        ({"method": "omp"}, "unknown method 'omp'"),
        ({"basis": "bior2.2"}, "'bior2.2' is not orthonormal"),
        ({"basis": "wavelet"}, "unknown wavelet"),
        ({"basis": np.eye(5)}, "basis makes signals of length 5"),
        ({"basis": "dct", "nonneg": True}, "nonneg cannot be combined"),
        ({"shape": (5, 5)}, "holds 25 values"),
        ({"max_iter": 1.5}, "max_iter must be a whole number"),
        ({"callback": 1}, "callback must be a function"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        cs.recover(**{"A": A, "b": B, "lam": 1} | change)


def test_result_is_frozen_and_short():
    result = cs.recover(A, B, lam=5)
    with pytest.raises(FrozenInstanceError):
        result.x = 0
    assert len(repr(result)) < 200
    assert f"<td>nit</td><td>{result.nit}</td>" in result._repr_html_()
    assert len({len(column) for column in result.history.values()}) == 1
    assert result.history["objective"][-1] == pytest.approx(result.objective)


def test_operators_that_are_linear_over_the_reals_only():
    np.testing.assert_allclose(cs.recover(pylops.Conj(2), [1j, 2j], lam=0.1, tol=1e-12).x, [-0.9j, -1.9j], atol=1e-5)
    wave, fourier = (
        np.cos(2 * np.pi * 3 * np.arange(30) / 30 + 1),
        pylops.signalprocessing.FFT(30, real=True, dtype=float),
    )
    np.testing.assert_allclose(cs.recover(A, A @ wave, basis=fourier.H, lam=0.01, debias=True).x, wave, atol=1e-6)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sensing", ["samples", "Fourier operator", "Fourier matrix"])
@pytest.mark.parametrize("library", ["PyLops", "SciPy"])
def test_a_real_signal_with_complex_coefficients(library, sensing, real):
    W = pylops.signalprocessing.FFT(64, real=True, dtype="float64").H
    if library == "SciPy":  # Nothing declares this one to be linear over the reals only.
        W = LinearOperator(W.shape, W.matvec, W.rmatvec, dtype=float)
    t = 2 * np.pi * np.arange(64) / 64
    signal = np.cos(5 * t + 1) + np.sin(9 * t)
    fourier = cs.operators.partial_fourier(64, np.arange(3, 30))
    forms = {"samples": cs.operators.sampling(64, 40, seed=0), "Fourier operator": fourier}
    seen = forms.get(sensing, fourier @ np.eye(64))
    result = cs.recover(seen, seen @ signal, lam=1e-3, basis=W, real=real)
    assert result.x.dtype == float
    assert cs.snr(signal, result.x) > 50


def test_frames_with_boolean_and_nullable_columns():
    plain = np.c_[A, B > 6]
    frame = pd.DataFrame(A).assign(late=B > 6)
    expected = cs.recover(plain, B, lam=0.1).x
    for table in (frame, frame.convert_dtypes(), frame.astype({0: "Float64", 1: "category"}), frame.to_numpy()):
        np.testing.assert_array_equal(cs.recover(table, pd.Series(B, dtype="Int64"), lam=0.1).x, expected)


@pytest.mark.parametrize(("entry", "shown"), [(pd.NA, "<NA>"), (None, "None"), ("3", "'3'")])
def test_a_frame_with_a_gap_or_a_word_is_refused_with_the_place(entry, shown):
    frame = pd.DataFrame(A).astype(object)
    frame.iloc[2, 5] = entry
    with pytest.raises(TypeError, match=rf"holds {shown} at index \[2, 5\]"):
        cs.recover(frame, B, lam=0.1)


def test_masks_are_not_lost_in_a_list_of_rows():
    with pytest.raises(ValueError, match="masked entries"):
        cs.recover(list(np.ma.masked_equal(A, 3)), B, lam=0.1)


@pytest.mark.parametrize("tidy", [False, True])
@pytest.mark.parametrize("how", [{"lam": 0.1}, {"residual": 0.1}, {"lam": 0.1, "groups": 2, "debias": True}, {}])
def test_a_sparse_matrix_is_only_read(how, tidy):
    rng = np.random.default_rng(0)
    A = sparse.csc_array((rng.standard_normal(1200), rng.integers(60, size=1200), np.arange(0, 1201, 15)), (60, 80))
    if tidy:
        A.sum_duplicates()
    b = A.toarray()[:, [3, 40]].sum(axis=1) + 0.01 * rng.standard_normal(60)
    for array in A.data, A.indices, A.indptr:
        array.flags.writeable = False
    np.testing.assert_allclose(cs.recover(A, b, **how).x, cs.recover(A.toarray(), b, **how).x, atol=1e-3)
