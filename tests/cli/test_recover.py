from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, sparse

import csrecover as cs


def test_the_report_gives_the_snr_of_what_was_saved(run, problem):
    report = run("recover A.npy b.csv -o out.csv --reference x.csv").out
    snr = cs.snr(problem.x, np.loadtxt("out.csv"))
    assert snr > 40
    assert f"{snr:.2f} dB" in report


def test_a_known_answer_without_an_output(run):
    np.savetxt("A.txt", np.eye(4))
    Path("b.csv").write_text("3,1,0,-2\n")
    assert "x[0] = 2, x[3] = -1\n" in run("recover A.txt b.csv --lam 1").out


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--lam 0.05 --nonneg --debias", {"lam": 0.05, "nonneg": True, "debias": True}),
        ("--radius 2 --ridge 0.1 --groups 4", {"radius": 2, "ridge": 0.1, "groups": 4}),
        ("--lam 0.05 --groups g.csv", {"lam": 0.05, "groups": np.arange(64) % 16}),
        ("--lam 0.05 --weights inf.csv", {"lam": 0.05, "weights": np.tile([1, np.inf], 32)}),
        ("--noise 0.1", {"noise": 0.1}),
        ("--residual 0.3 --method spg --tol 1e-3", {"residual": 0.3, "method": "spg", "tol": 1e-3}),
        ("--lam 0.05 --basis dct --shape 8x8", {"lam": 0.05, "basis": "dct", "shape": (8, 8)}),
        ("--lam 0.05 --basis B.npy", {"lam": 0.05, "basis": np.diag(np.linspace(1, 2, 64))}),
        (
            "--lam 0.05 --weights w.csv --x0 w.csv",
            {"lam": 0.05, "weights": np.linspace(1, 2, 64), "x0": np.linspace(1, 2, 64)},
        ),
    ],
)
def test_options_reach_the_solver(run, problem, words, options):
    cs.write_array("w.csv", np.linspace(1, 2, 64))
    cs.write_array("g.csv", np.arange(64) % 16)
    Path("inf.csv").write_text("1\ninf\n" * 32)
    cs.write_array("B.npy", np.diag(np.linspace(1, 2, 64)))
    (record,) = run(f"recover A.npy b.csv -o out.npy --coef c.npy --json {words}").records
    expected = cs.recover(problem.A, problem.b, **options)
    assert_allclose(np.load("out.npy"), expected.x, atol=1e-12)
    assert_allclose(np.load("c.npy"), expected.coef, atol=1e-12)
    assert (record["success"], record["nit"]) == (True, expected.nit)


def test_joint(run, refused, problem):
    B = np.c_[problem.b, -2 * problem.b]
    np.save("B.npy", B)
    run("recover A.npy B.npy --joint --residual 0.1 -o X.csv --picture X.png")
    assert_allclose(cs.read_array("X.csv"), cs.recover(problem.A, B, joint=True, residual=0.1).x, atol=1e-12)
    assert "groups of 5 do not divide" in refused("recover A.npy B.npy --lam 1 --groups 5")


def test_variables_of_a_mat_file_with_several_right_hand_sides(run, problem):
    A, b, x = problem
    io.savemat("p.mat", {"A": sparse.csc_array(A), "B": np.c_[b, -b], "X": np.c_[x, -x]})
    assert "SNR" in run("recover p.mat:A p.mat:B --reference p.mat:X -o out.mat:X").out
    assert_allclose(io.loadmat("out.mat")["X"], np.c_[x, -x], atol=0.01)


def test_a_signal_with_a_shape_is_saved_as_an_image(run):
    np.savez("p.npz", A=np.eye(6), b=[0, 101, 0, 301, 0, -9])
    assert "2 of 6 values clipped" in run("recover p.npz:A p.npz:b --lam 1 --shape 2,3 -o x.png").out
    assert cs.read_image("x.png").tolist() == [[0, 100, 0], [255, 0, 0]]


def test_a_run_that_stops_short_writes_its_output_and_exits_with_1(run, problem):
    result = run("recover A.npy b.csv --lam 1e-4 --max-iter 1 -o out.npy", 1)
    assert "NOT CONVERGED" in result.out
    assert result.err == ""
    assert np.load("out.npy").shape == (64,)


def test_an_exact_result_is_valid_json(run):
    np.savez("p.npz", A=np.eye(2), b=[3.0, 0], x=[2.0, 0])
    assert run("recover p.npz:A p.npz:b --lam 1 --reference p.npz:x --json").records[0]["snr"] is None


def test_the_option_that_an_ambiguous_table_asks_for_works(run, refused):
    np.save("A.npy", np.eye(2))
    Path("b.csv").write_text("3,5\n2,25\n")
    assert "--decimal ," in refused("recover A.npy b.csv --lam 1")
    assert "x[0] = 2.5, x[1] = 1.25" in run("recover A.npy b.csv --lam 1 --decimal ,").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("A.npy x.csv -o out.csv", "64"),
        ("x.npy b.csv", "no such file"),
        ("A.npy b.csv --lam 1 --noise 1", "at most one"),
        ("A.npy b.csv --lam -1", "nonnegative"),
        ("A.npy b.csv --lam much", "--lam"),
        ("A.npy b.csv --shape 8,eight", "--shape"),
        ("A.npy b.csv --reference b.csv -o out.csv", "reference has shape"),
        ("A.npy b.csv -o b.csv --overwrite", "is an input"),
        ("A.npy b.csv -o x.csv", "--overwrite"),
        ("A.npy b.csv -o out.csv --coef out.csv", "two outputs"),
        ("A.npy b.csv -o out.png", "--shape"),
        ("A.npy b.csv -o nowhere/out.csv", "no folder"),
        ("A.npy b.csv -o out.csv --picture out.doc", "picture"),
        ("A.npy", "DATA"),
    ],
)
def test_bad_input(refused, problem, words, cause):
    assert cause in refused(f"recover {words}")
