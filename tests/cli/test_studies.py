import csv
from pathlib import Path

import pytest
from PIL import Image

import csrecover as cs
from csrecover import studies
from csrecover.studies._demo import Section


def test_compare_on_a_signal(run, problem):
    command = "compare A.npy b.csv --lam 0.01 --reference x.csv --methods spg,dppm --csv t.csv --picture p.svg --json"
    (record,) = run(command).records
    expected = cs.recover(problem.A, problem.b, lam=0.01)
    assert [row["method"] for row in record["rows"]] == ["spg", "dppm"]
    for row in record["rows"]:
        assert row["objective"] == pytest.approx(expected.objective, rel=1e-5)
        assert row["snr"] == pytest.approx(cs.snr(problem.x, expected.x), abs=0.1)
    with open("t.csv", newline="") as stream:
        assert [int(row["nit"]) for row in csv.DictReader(stream)] == [row["nit"] for row in record["rows"]]
    assert "<svg" in Path("p.svg").read_text(encoding="utf-8")


def test_compare_on_an_image_that_stops_short(run, photo):
    table = run("compare blurred.png --psf disk:2 --lam 1 --reference sharp.png --max-iter 3", 1).out
    assert "peak 255" in table
    assert [line.split()[0] for line in table.splitlines()[2:6]] == ["dppm", "dppm-orthant", "spg", "fista"]
    assert "not known, since dppm-orthant and spg stopped short" in table


def test_the_orthant_is_the_same_in_compare_and_deblur(run, refused, photo):
    problem = "blurred.png --psf disk:2 --lam 5 --boundary periodic --tol 0.1"
    (table,) = run(f"compare {problem} --methods dppm-orthant,spg --json").records
    (single,) = run(f"deblur {problem} --model synthesis --method dppm-orthant -o out.png --json").records
    assert table["rows"][0]["nit"] == single["nit"]
    assert "DPPM's own gain" in table["note"]
    assert "synthesis" in refused(f"deblur {problem} --method dppm-orthant -o other.png")


def test_paper(run):
    (record,) = run("paper --sizes 1000 --methods dppm --json").records
    assert len(record["rows"]) == 40
    assert sum(row["dppm nit"] is not None for row in record["rows"]) == record["finite"]
    assert len(run("paper --sizes 1000 --methods dppm --cases").out.splitlines()) > 40


def test_the_demo_saves_its_pictures_and_never_replaces_them_unasked(run, refused, monkeypatch):
    """A small problem takes the place of the real demo, which the manual's examples run."""
    result = cs.recover([[1, 0], [0, 1]], [3, 0], lam=1)
    monkeypatch.setattr(studies, "demo", lambda: [Section("a table", {"x": result.plot()}, success=False)])
    assert "a table" in run("demo", 1).out
    assert "csrecover-demo-2" in run("demo", 1).out
    assert sorted(map(str, Path().rglob("*.png"))) == [str(Path(f"csrecover-demo{tail}/x.png")) for tail in ("-2", "")]
    assert "--overwrite" in refused("demo -o csrecover-demo")


@pytest.mark.parametrize(
    "command",
    [
        "recover A.npy b.csv --reference x.csv --picture p.png",
        "deblur blurred.png --psf disk:2 -o out.png --reference sharp.png --picture p.png",
    ],
)
def test_a_picture_on_request(run, problem, photo, command):
    run(command)
    with Image.open("p.png") as picture:
        assert picture.width > 500
        assert picture.convert("L").getextrema()[0] < 50


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare A.npy", "either"),
        ("compare A.npy b.csv --psf disk:2", "either"),
        ("compare A.npy b.csv --wavelet db2", "--wavelet is for an image"),
        ("compare blurred.png --psf disk:2 --residual 0", "--residual is for a signal"),
        ("compare A.npy b.csv --methods dppm,newton", "newton"),
        ("compare A.npy b.csv --csv b.csv --overwrite", "is an input"),
        ("paper --sizes 123", "1000"),
        ("paper --sizes all", "--sizes"),
        ("demo -o b.csv", "folder"),
    ],
)
def test_bad_input(refused, problem, photo, command, cause):
    assert cause in refused(command)
