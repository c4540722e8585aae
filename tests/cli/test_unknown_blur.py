from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import csrecover as cs


@pytest.fixture
def moved():
    sharp = cs.datasets.image("camera", 96)
    cs.write_image("sharp.png", sharp)
    cs.write_image("moved.png", np.rint(cs.blur(sharp, cs.psf.motion(9), noise=1, seed=0)).clip(0, 255).astype("u1"))


@pytest.mark.parametrize("file", ["k.csv", "k.tif"])
def test_the_saved_kernel_gives_the_same_result(run, moved, file):
    (record,) = run(f"deblur moved.png --psf auto:13 -o a.npy --save-psf {file} --reference sharp.png --json").records
    length, angle = map(float, record["psf"].removeprefix("motion:").split(","))
    assert abs(length - 9) < 0.5
    assert min(angle, 180 - angle) < 5
    assert record["psnr"] > record["psnr_before"] + 5
    run(f"deblur moved.png --psf {file} -o b.npy")
    assert_array_equal(np.load("a.npy"), np.load("b.npy"))


def test_each_image_gets_its_own_kernel_and_report(run, moved):
    out = run("deblur moved.png sharp.png --psf auto -o out/ --save-psf kernels/ --picture pictures/").out
    assert "blur       motion:" in out
    assert "blur       none" in out
    assert [np.count_nonzero(np.load(f"kernels/{name}-psf.npy")) > 1 for name in ("moved", "sharp")] == [True, False]
    assert Path("pictures/moved-comparison.png").exists()


def test_a_start_is_refined(run, photo):
    (record,) = run("deblur blurred.png --psf auto --psf-start disk:2.6 -o a.png --json").records
    assert float(record["psf"].removeprefix("disk:")) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--psf auto:1.5", "should look like auto"),
        ("--psf auto:41", "size is too large"),
        ("--psf auto --save-psf k.png", "would round the kernel"),
        ("--psf auto --save-psf a.npy", "two outputs"),
        ("--psf auto --mask sharp.png", "cannot use --mask"),
        ("--psf auto --per-channel", "one kernel for all"),
        ("--psf auto --prepare-psf", "give it as --psf-start"),
        ("--psf auto --psf-start disk", "--psf-start 'disk' should look like"),
        ("--psf disk:2 --psf-start disk:3", "first guess for --psf auto"),
    ],
)
def test_refusals(refused, photo, options, cause):
    assert cause in refused(f"deblur blurred.png -o a.npy {options}")


def test_auto_needs_one_picture_to_deblur(refused, photo):
    np.save("film.npy", np.stack([photo[1]] * 5))
    assert "one picture" in refused("deblur film.npy --frames --psf auto -o a.npy")
    assert "only for the --psf of the deblur" in refused("blur sharp.png --psf auto -o a.npy")
