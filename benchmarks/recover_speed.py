"""Time `recover` beside celer, skglm, scikit-learn and spgl1, to an accuracy of 1e-6 checked outside the solvers.

Each peer runs at the loosest tolerance that reaches that accuracy, in its fastest variant and memory layout.
"""

import contextlib
import io
import logging
import warnings
from functools import partial

import celer
import numpy as np
import recover_problems as problems
import skglm
import spgl1
from sklearn import linear_model

import csrecover as cs

ACCURACY = 1e-6
TOLERANCES = 10 ** -np.arange(2, 14, 0.5)


@contextlib.contextmanager
def silence():
    with contextlib.redirect_stdout(io.StringIO()):  # spgl1 prints even when told not to.
        yield


@silence()
def peer_seconds(solve, error, tolerances=TOLERANCES):
    """The time at the loosest sufficient tolerance, and the error there (or at the best, if none suffices)."""
    errors = {}
    for tol in tolerances:
        errors[tol] = error(solve(tol))
        if errors[tol] <= ACCURACY or list(errors.values()).count(errors[tol]) > 4:
            break
    tol = min(errors, key=errors.get)
    return problems.seconds(partial(solve, tol)), errors[tol]


def estimators(alpha):
    common = {"alpha": alpha, "fit_intercept": False}
    for p0 in (10, 100):
        yield "celer", partial(celer.Lasso, p0=p0, max_iter=200, **common)
        yield "skglm", partial(skglm.Lasso, p0=p0, max_iter=200, **common)
    yield "scikit-learn", partial(linear_model.Lasso, max_iter=10**5, copy_X=False, **common)


def explicit(name, A, b, share):
    lam = share * np.abs(A.T @ b).max()
    gap = partial(problems.lasso_gap, A, b, lam)
    result = cs.recover(A, b, lam=lam)
    assert gap(result.x) <= ACCURACY
    columns, peers = np.asfortranarray(A), {}
    for peer, make in estimators(lam / len(b)):
        time, error = peer_seconds(lambda tol, make=make: make(tol=tol).fit(columns, b).coef_, gap)
        if error <= ACCURACY:
            peers[peer] = min(time, peers.get(peer, np.inf))
    # spgl1 solves the lasso by its ℓ1 radius, which it is handed from the exact solution.
    radius = np.abs(cs.recover(A, b, lam=lam, tol=1e-10).x).sum()
    spg_time, spg_error = peer_seconds(lambda tol: spgl1.spg_lasso(A, b, radius, opt_tol=tol, iter_lim=30_000)[0], gap)
    ours, by_column = (problems.seconds(partial(cs.recover, matrix, b, lam=lam)) for matrix in (A, columns))
    reference = celer.Lasso(lam / len(b), fit_intercept=False, tol=1e-12, max_iter=200).fit(columns, b).coef_
    agreement = abs(result.objective / problems.lasso_objective(A, b, lam, reference) - 1)
    fastest = min(peers, key=peers.get)
    missed = "" if spg_error <= ACCURACY else f" (stops at {spg_error:.0e})"
    print(
        f"| {name}, {share} | {1e3 * ours:.1f} ({1e3 * by_column:.1f}) "
        f"| {1e3 * peers[fastest]:.1f} ({fastest}) | {ours / peers[fastest]:.2f} "
        f"| {1e3 * spg_time:.0f}{missed} | {spg_time / ours:.1f}× | {agreement:.0e} |",
        flush=True,
    )
    return ours / peers[fastest], spg_time / ours


def operator(power, seed):
    A, b, _ = problems.partial_dct(2**power, seed)
    sigma = 0.01 * np.sqrt(b.size)
    error = partial(problems.bound_error, A, b, sigma)
    result = cs.recover(A, b, residual=sigma)
    assert error(result.x) <= ACCURACY
    spg_time, spg_error = peer_seconds(
        lambda tol: spgl1.spg_bpdn(A, b, sigma, opt_tol=tol, iter_lim=2000)[0], error, TOLERANCES[4::2]
    )
    ours = problems.seconds(lambda: cs.recover(A, b, residual=sigma), budget=6)
    floor = problems.seconds(lambda: A.rmatvec(A.matvec(result.x)))
    missed = "" if spg_error <= ACCURACY else f" (stops at {spg_error:.0e})"
    print(
        f"| 2^{power} | {ours:.2f} | {spg_time:.2f}{missed} | {spg_time / ours:.1f}× | {result.nprod} "
        f"| {2e3 * ours / result.nprod:.1f} | {1e3 * floor:.1f} |",
        flush=True,
    )


def main():
    parser = problems.arguments(__doc__)
    parser.add_argument("--part", choices=["explicit", "operator"], help="run only this table")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    if options.part != "operator":
        print(
            "| problem, λ/‖Aᵀb‖∞ | ours (by column), ms | fastest peer, ms | ratio | spgl1, ms | speed-up "
            "| objective off celer's |"
        )
        cases = [
            ("Gaussian 1024×4096", problems.gaussian(1024, 4096, 160, options.seed, orthonormal=True), (0.1, 0.01)),
            ("leukemia", problems.leukemia(options.data), (0.05, 0.01)),
            ("single-pixel", problems.single_pixel(options.data), (0.1, 0.05, 0.01)),
        ]
        ratios = [explicit(name, A, b, share) for name, (A, b, _), shares in cases for share in shares]
        to_peer, over_spgl1 = np.transpose(ratios)
        print(f"to the fastest peer: geometric mean {problems.geometric_mean(to_peer):.2f}, most {max(to_peer):.2f}")
        print(f"over spgl1: geometric mean {problems.geometric_mean(over_spgl1):.0f}×, least {min(over_spgl1):.1f}×")
    if options.part != "explicit":
        print("| n | ours, s | spgl1, s | speed-up | our products | ms an iteration | ms for the bare products |")
        for power in (17, 20):
            operator(power, options.seed)


if __name__ == "__main__":
    main()
