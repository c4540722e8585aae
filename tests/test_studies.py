import numpy as np
import pytest

import csrecover as cs
from csrecover.studies import paper_study


def test_published_tables_are_reproduced_and_the_default_beats_them():
    study = paper_study(["dppm-paper", "dppm"])
    finite = [row for row in study.rows if not row["overflow"]]
    assert (len(study.rows), len(finite)) == (200, 190)
    assert {(row["problem"], row["start"]) for row in study.rows if row["overflow"]} == {(1, 4), (5, 4)}
    assert study.matches >= 185
    assert all(row["dppm nfev"] for row in finite)
    assert sum(row["dppm nfev"] for row in finite) <= sum(row["published DPPM nfev"] for row in finite) / 4


def test_study_shows_its_baselines():
    study = paper_study(sizes=[1000])
    assert len(study.table().splitlines()) == 42
    assert "mdyp (reconstruction)" in str(study)
    iterations, _, time = study.plot().axes
    assert {line.get_label() for line in iterations.lines} - {line.get_label() for line in time.lines} == {
        "published DPPM",
        "published MDYP",
    }


@pytest.mark.parametrize("how", [{"lam": 0.01}, {"residual": 0.1}, {"noise": 0.01}, {"noise": 0}, {}])
def test_compare_on_a_signal(how):
    A, b, x = cs.datasets.spikes(256, 100, 8, noise=how.get("noise", 0.01))
    table = cs.compare(A, b, reference=x, **how)
    assert [row["method"] for row in table.rows] == ["dppm", "spg", "fista"]
    for row in table.rows:
        result = table.results[row["method"]]
        assert row["gap"] <= 1e-6
        assert row["snr"] > 20
        assert row["objective"] == pytest.approx(table.rows[0]["objective"], rel=2e-6)
        assert (row["snr"], row["nprod"]) == (cs.snr(x, result.x), result.nprod)
        assert result.nprod > 2 * result.nit  # No method has the help of working sets.
        assert result.history["objective"][0] == table.results["dppm"].history["objective"][0]
    assert "SNR (dB)" in str(table)
    assert table._repr_html_().count("<tr>") == 4
    assert [len(axes.lines) for axes in table.plot().axes] == [3, 3]


def test_compare_on_an_image():
    sharp, kernel = cs.datasets.image("camera", 32), cs.psf.gaussian(0.8)
    blurred = cs.blur(sharp, kernel, noise=2, boundary="periodic", seed=0)
    table = cs.compare(blurred, psf=kernel, boundary="periodic", reference=sharp, tol=1e-3)
    assert np.ptp([row["objective"] for row in table.rows]) <= 1e-3 * table.rows[0]["objective"]
    assert all(row["psnr"] > cs.psnr(sharp, blurred) for row in table.rows)


def test_compare_shows_a_method_that_fails():
    A, b, _ = cs.datasets.spikes(256, 100, 8)
    with pytest.warns(cs.ConvergenceWarning, match="dppm-paper: "):
        table = cs.compare(A, b, lam=0.002, methods=["dppm", "dppm-paper"], max_iter=150)
    assert [row["success"] for row in table.rows] == [True, False]


def test_compare_names_bad_input():
    with pytest.raises(ValueError, match="psf=psf"):
        cs.compare(np.ones((8, 8)), np.ones((3, 3)))
    with pytest.raises(ValueError, match="unknown method"):
        cs.compare(np.eye(2), [1, 2], methods=["omp"])
