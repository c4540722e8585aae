"""Time `recover` beside celer, skglm, scikit-learn and spgl1, to an accuracy of 1e-6 checked outside the solvers.

Each peer runs at the loosest tolerance that reaches that accuracy, in its fastest variant and memory layout, on one
BLAS thread or on all. `recover` runs as it comes. The solvers take turns, and each time is a median.
"""

import contextlib
import io
import logging
import time
import warnings
from functools import partial

import celer
import numpy as np
import recover_problems as problems
import skglm
import spgl1
from recover_race import ACCURACY, core_taken, medians, tuned
from scipy import sparse
from sklearn import linear_model
from threadpoolctl import ThreadpoolController

import csrecover as cs

FIRST_SETS = 10, 100, 1000  # columns in the first working set of celer and skglm
BLAS = ThreadpoolController()
LASSO = (
    "| problem, λ/‖Aᵀb‖∞ | nonzeros | ours, ms | celer or skglm, ms | ratio | scikit-learn, ms | ratio to the fastest |"
)


def fastest(runs, options):
    """The quickest of these variants of a peer, with the better number of threads."""

    def alone(run):
        with BLAS.limit(limits=1):
            run()

    runs = runs if options.cpu else [*runs, *(partial(alone, run) for run in runs)]
    return runs[np.argmin(medians(runs, options.clock, budget=0))] if len(runs) > 1 else runs[0]


def side_by_side(runs, options):
    return medians(runs, options.clock, budget=0.5 if options.cpu else 2, pause=0 if options.cpu else 0.12)


def lasso(name, A, b, share, options):
    lam = share * np.abs(A.T @ b).max()
    gap, ours = partial(problems.lasso_gap, A, b, lam), partial(cs.recover, A, b, lam=lam)
    x = ours().x
    assert gap(x) <= ACCURACY
    columns, common = A if sparse.issparse(A) else np.asfortranarray(A), {"alpha": lam / len(b), "fit_intercept": False}

    def peer(makers):
        with BLAS.limit(limits=1):
            found = [tuned(lambda tol, make=make: make(tol=tol).fit(columns, b).coef_, gap) for make in makers]
        return fastest([run for run, _, error in found if error <= ACCURACY] or [found[0][0]], options)

    sets = [partial(kind, p0=p0, max_iter=200, **common) for kind in (celer.Lasso, skglm.Lasso) for p0 in FIRST_SETS]
    plain = partial(linear_model.Lasso, max_iter=10**5, copy_X=False, **common)
    own, theirs, descent = side_by_side([ours, peer(sets), peer([plain])], options)
    ratios = own / theirs, own / min(theirs, descent)
    print(
        f"| {name}, {share} | {np.count_nonzero(x)} | {1e3 * own:.1f} | {1e3 * theirs:.1f} | {ratios[0]:.2f} "
        f"| {1e3 * descent:.1f} | {ratios[1]:.2f} |",
        flush=True,
    )
    return ratios


def lassos(cases, options):
    print(LASSO)
    rows = [lasso(name, A, b, share, options) for name, (A, b, _), shares in cases for share in shares]
    return dict(zip(("time over celer's or skglm's", "over the fastest peer's"), np.transpose(rows), strict=True))


def dense(options):
    seed = options.seed
    cases = [
        ("Gaussian 160×512", problems.gaussian(160, 512, 20, seed), (0.1, 0.01)),
        ("Gaussian 500×2000", problems.gaussian(500, 2000, 100, seed + 1), (0.1, 0.01)),
        ("orthonormal rows 1024×4096", problems.gaussian(1024, 4096, 160, seed, orthonormal=True), (0.1, 0.01)),
        ("wide 200×10,000", problems.gaussian(200, 10_000, 15, seed + 2), (0.05,)),
        ("tall 3000×600", problems.gaussian(3000, 600, 150, seed + 3), (0.01,)),
        ("correlated 400×3000", problems.correlated(400, 3000, 40, seed + 4), (0.1, 0.01)),
    ]
    return lassos(cases, options)


def real(options):
    cases = [
        ("leukemia", problems.leukemia(options.data), (0.2, 0.05, 0.01)),
        ("single-pixel", problems.single_pixel(options.data), (0.1, 0.05, 0.02)),
        ("ECG", problems.heartbeat(options.data, options.seed), (0.05, 0.01)),
        ("well1033", problems.harwell_boeing(options.data, "well1033"), (0.01,)),
        ("illc1033", problems.harwell_boeing(options.data, "illc1033"), (0.01,)),
    ]
    return lassos(cases, options)


def scattered(options):
    draw, seed = partial(problems.scattered, 20_000, 100_000), options.seed
    cases = [
        ("20 entries a column, 500 spikes", draw(2_000_000, 500, seed), (0.1, 0.01)),
        ("10 entries a column, 2000 spikes", draw(1_000_000, 2000, seed + 1), (0.1, 0.03)),
        ("word counts, 300 spikes", draw(2_000_000, 300, seed + 2, text=True), (0.1,)),
    ]
    return lassos(cases, options)


def against_spgl1(name, ours, solve, error, options):
    """spgl1's tolerance says little of its error, so it is cut off after as many iterations as it needs."""
    result = ours()
    assert error(result.x) <= ACCURACY
    with contextlib.redirect_stdout(io.StringIO()):  # spgl1 prints even when told not to.
        with BLAS.limit(limits=1):
            run, _, reached = tuned(solve, error, np.geomspace(20, 400, 63).astype(int))
        own, theirs = side_by_side([ours, fastest([run], options)], options)
    print(f"| {name} | {1e3 * own:.1f} | {result.nprod} | {1e3 * theirs:.0f} | {reached:.0e} | {theirs / own:.1f}× |")
    return theirs / own


def operator(options):
    print("| n, spikes, noise | ours, ms | products | spgl1, ms | its error | speed-up |")
    gains, n = [], 2**options.power
    for k, (spacing, noise) in enumerate([(32, 0.01), (40, 0.01), (40, 0.001), (100, 0.01)]):
        A, b, _ = problems.partial_dct(n, options.seed + k, spacing, noise)
        sigma = noise * np.sqrt(b.size)

        def solve(limit, A=A, b=b, sigma=sigma):
            return spgl1.spg_bpdn(A, b, sigma, opt_tol=1e-14, iter_lim=limit)[0]

        ours, error = partial(cs.recover, A, b, residual=sigma), partial(problems.bound_error, A, b, sigma)
        gains.append(against_spgl1(f"{n}, n/{spacing}, {noise}", ours, solve, error, options))
    return {"speed over spgl1's": gains}


def main():
    parts = {"dense": dense, "real": real, "sparse": scattered, "operator": operator}
    parser = problems.arguments(__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="run only this table")
    parser.add_argument("--busy", action="store_true", help="let another process hold a core")
    parser.add_argument("--cpu", action="store_true", help="processor time on one thread, for a machine in use")
    parser.add_argument("--power", type=int, default=16, help="the operator has 2 to this power of unknowns")
    options = parser.parse_args()
    options.clock = time.process_time if options.cpu else time.perf_counter
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    with core_taken() if options.busy else contextlib.nullcontext(), BLAS.limit(limits=1 if options.cpu else None):
        for name in options.part or parts:
            for label, ratios in parts[name](options).items():
                mean = problems.geometric_mean(ratios)
                print(f"{name}, {label}: geometric mean {mean:.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main()
