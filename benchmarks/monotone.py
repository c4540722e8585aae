"""Evaluations of F that `solve_monotone` and SciPy's df-sane need to reach ‖F‖ ≤ 1e-5."""

import numpy as np
from scipy import optimize

import csrecover as cs
from csrecover.studies import paper_study
from csrecover.studies._problems import PROBLEMS, interior_systems, starting_point


def df_sane(F, x0):
    """The better of its two line searches, or None if both fail. It takes no constraint."""
    options = {"fatol": 1e-5, "ftol": 0, "maxfev": 3000, "fnorm": np.linalg.norm}
    with np.errstate(all="ignore"):
        runs = [optimize.root(F, x0, method="df-sane", options=options | {"line_search": s}) for s in ("cruz", "cheng")]
    return min((run.nfev for run in runs if run.success), default=None)


def main():
    study = paper_study()
    print(study)
    finite = [row for row in study.rows if not row["overflow"]]
    counts = [df_sane(PROBLEMS[row["problem"]], starting_point(row["start"], row["n"])) for row in finite]
    print(f"df-sane solves {sum(map(bool, counts))} with {sum(filter(None, counts))} evaluations\n")
    print("| system | dppm | df-sane |")
    for name, F, x0, _ in interior_systems():
        result = cs.solve_monotone(F, x0, constraint="nonneg")
        print(f"| {name} | {result.nfev if result.success else 'fails'} | {df_sane(F, x0) or 'fails'} |")


if __name__ == "__main__":
    main()
