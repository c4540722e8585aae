import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms
from scipy import ndimage
from scipy.io import wavfile

import csrecover as cs

DISK = cs.psf.disk(2)


def test_the_report_gives_the_gain_the_peak_and_the_clipping(run, photo):
    sharp, blurred = photo
    report = run("deblur blurred.png --psf disk:2 -o out.png --reference sharp.png").out
    expected = cs.deblur(blurred, DISK).image
    assert_array_equal(cs.read_image("out.png"), np.rint(expected).clip(0, 255))
    assert cs.isnr(sharp, blurred, expected) > 2
    assert f"{cs.psnr(sharp, blurred):.2f} -> {cs.psnr(sharp, expected):.2f} dB (peak 255)" in report
    clipped = np.count_nonzero(np.rint(expected) != cs.read_image("out.png"))
    assert (f"{clipped} of 2,304 values clipped" if clipped else "nothing clipped") in report


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--noise 3 --smoothing 2 --boundary reflect", {"noise": 3, "smoothing": 2, "boundary": "reflect"}),
        ("--lam 0.2 --nonneg --tol 0.1 --wavelet haar", {"lam": 0.2, "nonneg": True, "tol": 0.1, "wavelet": "haar"}),
        ("--model wavelet --levels 1", {"model": "wavelet", "levels": 1}),
        ("--lam 5 --model synthesis --method spg", {"lam": 5, "model": "synthesis", "method": "spg"}),
        ("--poisson", {"poisson": True}),
        ("--mask mask.png", {"mask": np.eye(48) == 0}),
    ],
)
def test_options_reach_the_solver(run, photo, words, options):
    cs.write_image("mask.png", np.dstack([np.eye(48) == 0] * 3))
    run(f"deblur blurred.png --psf disk:2 -o out.npy {words}")
    assert_allclose(np.load("out.npy"), cs.deblur(photo[1], DISK, **options).image, atol=1e-3)


@pytest.mark.parametrize(("name", "scale"), [("deep.png", 257), ("unit.tif", 1 / 255)])
def test_a_reference_in_other_units_scores_the_same(run, photo, name, scale):
    cs.write_image(name, (photo[0] * float(scale)).astype(np.uint16 if scale > 1 else float))
    command = "deblur blurred.png --psf disk:2 -o out.png --overwrite --json --reference"
    plain, other = (run(f"{command} {reference}").records[0] for reference in ("sharp.png", name))
    assert other["psnr"] == pytest.approx(plain["psnr"])
    assert run(f"{command} sharp.png --peak 2550").records[0]["psnr"] == pytest.approx(plain["psnr"] + 20)


def test_depth_profile_and_alpha_survive(run, photo):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    sharp, blurred = (image.astype(np.uint16) * 200 for image in photo)
    tifffile.imwrite("in.tif", np.dstack([blurred] * 3 + [sharp.T]), extrasamples=["unassalpha"], iccprofile=profile)
    run("deblur in.tif --psf disk:2 --noise 200 -o out.png")
    result = cs.read_image("out.png")
    assert_array_equal(result[..., 3], sharp.T, strict=True)
    assert cs.isnr(sharp, blurred, result[..., 0]) > 1
    with Image.open("out.png") as written:
        assert written.info["icc_profile"] == profile


def test_a_second_channel_is_not_taken_for_alpha(run, photo):
    sharp, blurred = photo
    tifffile.imwrite("in.tif", np.stack([blurred, blurred.T]), imagej=True, metadata={"axes": "CYX"})
    run("deblur in.tif --psf disk:2 --noise 1 -o out.tif")
    assert cs.isnr(sharp.T, blurred.T, cs.read_image("out.tif")[..., 1]) > 1


def test_a_stack_is_a_volume_unless_it_is_called_frames(run, refused):
    stack = np.random.default_rng(0).random((6, 20, 16)).astype(np.float32)
    cs.write_image("in.tif", stack)
    run("blur in.tif --psf box:3 -o volume.tif")
    run("blur in.tif --psf box:3 -o frames.tif --frames")
    assert_allclose(cs.read_image("volume.tif"), ndimage.uniform_filter(stack, 3), atol=1e-5)
    assert_allclose(cs.read_image("frames.tif"), ndimage.uniform_filter(stack, (1, 3, 3)), atol=1e-5)
    assert "--frames" in refused("deblur frames.tif --psf disk:1 -o out.tif")
    assert "6 tiles" in run("deblur frames.tif --psf box:3 --noise 0.01 -o out.tif --frames").out


def test_a_sound_keeps_its_rate(run):
    signal = np.repeat(np.random.default_rng(0).uniform(-0.5, 0.5, 20), 25)
    cs.write_array("in.wav", signal, rate=8000)
    Path("k.csv").write_text("1,2,3,2,1\n")
    run("blur in.wav --psf k.csv --noise 0.002 -o blurred.wav")
    run("deblur blurred.wav --psf k.csv -o out.wav")
    rate, restored = wavfile.read("out.wav")
    assert rate == 8000
    assert cs.isnr(signal, cs.read_array("blurred.wav"), restored) > 3


def test_blur_adds_the_stated_noise_and_follows_its_seed(run, photo):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"blur sharp.png --psf motion:5,30 --noise 4 --boundary periodic --seed {seed} -o {name}.tif --depth float")
    a, b, c = (cs.read_image(f"{name}.tif") for name in "abc")
    clean = ndimage.convolve(photo[0].astype(float), cs.psf.motion(5, 30), mode="wrap")
    assert np.std(a - clean) == pytest.approx(4, rel=0.1)
    assert (a == b).all()
    assert (a != c).any()


def test_a_run_that_stops_short_writes_its_output_and_exits_with_1(run, photo):
    assert "NOT CONVERGED" in run("deblur blurred.png --psf disk:2 --max-iter 1 -o out.png", 1).out
    assert cs.read_image("out.png").shape == (48, 48)


def test_one_bad_file_does_not_stop_the_rest(run, photo):
    Path("cut.png").write_bytes(Path("blurred.png").read_bytes()[:300])
    Path("more").mkdir()
    shutil.copy("sharp.png", "more/blurred.png")
    shutil.copy("blurred.png", "=1+1.png")
    names = "cut.png blurred.png more/blurred.png =1+1.png"
    result = run(f"deblur {names} --psf disk:2 -o out/new --format tif --json --csv report.csv", 2)
    assert [record["success"] for record in result.records] == [False, True, False, True]
    assert "two outputs" in result.err.splitlines()[1]
    assert sorted(file.name for file in Path("out/new").iterdir()) == ["=1+1.tif", "blurred.tif"]
    with open("report.csv", encoding="utf-8", newline="") as stream:
        assert [row["input"] for row in csv.DictReader(stream)] == names.replace("=", "'=").split()


def test_references_are_found_in_a_folder_by_name(run, photo):
    sharp, blurred = photo
    Path("truth").mkdir()
    for name, image in {"turned.png": blurred.T, "truth/turned.tif": sharp.T, "truth/blurred.png": sharp}.items():
        cs.write_image(name, image)
    records = run("deblur blurred.png turned.png --psf disk:2 -o out --reference truth --json").records
    assert [record["psnr_before"] for record in records] == pytest.approx([cs.psnr(sharp, blurred)] * 2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("cut.png --psf disk:2 -o out/", "cut off"),
        ("empty.png --psf disk:2 -o out.png", "empty"),
        ("text.png --psf disk:2 -o out.png", "text, not PNG"),
        ("blurred.png --psf zero.csv -o out.png", "zero.csv: psf sums to zero"),
        ("blurred.png --psf colour.png -o out.png", "must be grey"),
        ("blurred.png --psf absent.csv -o out.png", "neither a file nor"),
        ("blurred.png --psf disk:2 --prepare-psf -o out.png", "measured"),
        ("blurred.png --psf gaussian:1e5 -o out.png", "too large"),
        ("blurred.png --psf disk:2 -o blurred.png --overwrite", "is an input"),
        ("blurred.png --psf disk:2 -o . --overwrite", "is an input"),
        ("blurred.png --psf disk:2 -o sharp.png --reference sharp.png --overwrite", "is an input"),
        ("blurred.png --psf disk:2 -o sharp.png", "--overwrite"),
        ("blurred.png sharp.png --psf disk:2 -o out.png", "name a folder"),
        ("blurred.png --psf disk:2 -o out.xyz", "suffix"),
        ("blurred.png --psf disk:2 -o out.png --format tif", "--format"),
        ("blurred.png --psf disk:2 -o out.png --depth float", "use .tif"),
        ("blurred.png --psf disk:2 -o out.png --reference colour.png", "reference is 3×3×3"),
        ("blurred.png --psf disk:2 -o out.png --noise nan", "finite"),
        ("blurred.png --psf disk:2 -o out.png --method spg", "synthesis"),
        ("blurred.png -o out.png", "--psf"),
    ],
)
def test_bad_input(refused, photo, words, cause):
    Path("cut.png").write_bytes(Path("blurred.png").read_bytes()[:300])
    Path("empty.png").touch()
    Path("text.png").write_text("1,2,3\n")
    Path("zero.csv").write_text("1,-2,1\n")
    cs.write_image("colour.png", np.arange(27, dtype=np.uint8).reshape(3, 3, 3))
    assert cause in refused(f"deblur {words}")


def test_a_csv_report_is_marked_as_utf8_if_it_needs_to_be(run, photo):
    Path("blurred.png").rename("Zürich.png")
    run("deblur Zürich.png --psf disk:2 -o out.png --csv report.csv")
    assert Path("report.csv").read_bytes().startswith(b"\xef\xbb\xbfinput,")
    assert "Zürich.png" in Path("report.csv").read_text(encoding="utf-8-sig")
