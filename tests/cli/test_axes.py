"""The file's axes decide what is blurred together, and options override them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose
from PIL import Image
from scipy import ndimage

import csrecover as cs

SIZES = {"T": 5, "Z": 4, "C": 2, "Y": 9, "X": 8, "Q": 6}


def stack(axes, **options):
    data = np.random.default_rng(0).random([SIZES[letter] for letter in axes], np.float32)
    tifffile.imwrite("in.tif", data, photometric="minisblack", metadata={"axes": axes}, **options)
    return data


def boxed(data, axes):
    return ndimage.uniform_filter(data, [3 if letter in "ZYX" else 1 for letter in axes])


@pytest.mark.parametrize("axes", ["TYX", "ZYX", "CYX", "TCYX", "CTYX", "ZTYX", "TZCYX", "CZTYX", "ZCTYX"])
def test_the_blur_runs_along_space_alone(run, axes):
    data = stack(axes, ome=True)
    record = run("blur in.tif --psf box:3 -o out.tif --json").records[0]
    assert record["axes"] == axes.replace("C", "") + "C" * ("C" in axes)
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == axes
        assert_allclose(file.asarray(), boxed(data, axes), atol=1e-5)


@pytest.mark.parametrize(
    ("axes", "words", "taken", "written"),
    [
        ("TYX", "--axes ZYX", "ZYX", "TYX"),
        ("ZYX", "--frames", "TYX", "ZYX"),
        ("TZYX", "--frames", "TZYX", "TZYX"),
        ("TZYX", "--axes ttyx", "TTYX", "TZYX"),
        ("TZYX", "--frames --psf box:3,3", "TTYX", "TZYX"),
        ("ZCYX", "--axes TYXC", "TCYX", "ZCYX"),
        ("ZCYX", "--axes TCYX", "TCYX", "ZCYX"),
        ("ZCYX", "--axes CZYX", "CZYX", "ZCYX"),
        ("CYX", "--axes ZYX", "ZYX", "CYX"),
        ("QQYX", "--axes CZYX", "CZYX", "CZYX"),
        ("TYX", "--psf box:3,3,3", "ZYX", "TYX"),
    ],
)
def test_options_override_the_file(run, axes, words, taken, written):
    data = stack(axes)
    run(f"blur in.tif --psf box:3 -o out.tif {words}")
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == written
        assert_allclose(file.asarray(), boxed(data, taken), atol=1e-5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--axes TYX", "name 3 axes"),
        ("--axes ABYX", "letters such as"),
        ("--axes YXZC", "rows and columns"),
        ("--axes TYXC --frames", "cannot be given"),
        ("--psf disk:1", "taken as ZYXC); for a stack of separate images add --frames"),
    ],
)
def test_axes_that_do_not_fit(refused, words, cause):
    stack("ZCYX")
    assert cause in refused(f"deblur in.tif --psf box:3 -o out.tif {words}")


def test_a_time_series_in_two_colours_is_restored_frame_by_frame(run, refused, photo):
    sharp, blurred = (np.array([[np.rot90(image, t + c) for c in (0, 1)] for t in (0, 2)]) for image in photo)
    for name, data in {"in.tif": blurred, "truth.tif": sharp, "mask.tif": np.ones_like(sharp)}.items():
        tifffile.imwrite(name, data, imagej=True, metadata={"axes": "TCYX", "Labels": ["DAPI", "GFP"] * 2})
    report = run("deblur in.tif --psf disk:2 --noise 1 -o out.tif --reference truth.tif --mask mask.tif").out
    assert "TYXC, by the file: 2 separate images of 48×48 with 2 channels (DAPI, GFP)" in report
    restored = tifffile.imread("out.tif")
    assert all(cs.isnr(sharp[place], blurred[place], restored[place]) > 2 for place in np.ndindex(2, 2))
    assert "compare takes one" in refused("compare in.tif --psf disk:2")


def test_an_rgb_fits_cube_is_a_colour_picture(run):
    sharp, kernel = cs.datasets.image("astronaut", 48), cs.psf.gaussian(1)
    blurred = cs.blur(sharp, kernel, noise=1, seed=0).clip(0, 255).astype(np.uint8)
    fits.PrimaryHDU(np.moveaxis(blurred, -1, 0), fits.Header({"CTYPE3": "RGB", "OBJECT": "M31"})).writeto("in.fits.gz")
    Image.fromarray(sharp).save("truth.png")
    record = run("deblur in.fits.gz --psf gaussian:1 -o out/ --reference truth.png --json").records[0]
    run("deblur in.fits.gz --psf gaussian:1 -o out.png")
    expected = cs.deblur(blurred, kernel).image
    assert record["psnr"] == pytest.approx(cs.psnr(sharp, expected), abs=0.01)
    assert Path("out/in.fits.gz").read_bytes().startswith(b"\x1f\x8b")
    cube, header = fits.getdata("out/in.fits.gz", header=True)
    assert (header["OBJECT"], "deblur" in str(header["HISTORY"])) == ("M31", True)
    with Image.open("out.png") as picture:
        for found in (np.moveaxis(cube, 0, -1), picture):
            assert_allclose(found, expected.clip(0, 255), atol=0.6)


@pytest.mark.parametrize(
    ("name", "words", "taken", "types"),
    [
        ("in.fits", "", "CYX, assumed", None),
        ("in.fits", "--frames", "TYX, by --frames", None),
        ("in.fits", "--axes ZYX", "ZYX, by --axes", "Z"),
        ("in.fits", "--psf box.fits --per-channel", "CYX, assumed", None),
        ("in.tif", "--frames", "YXT, by --frames", "CHANNEL"),
    ],
)
def test_three_planes_that_may_be_colours(run, name, words, taken, types):
    data = np.random.default_rng(0).random((3, 9, 8), np.float32)
    fits.writeto("in.fits", data)
    fits.writeto("box.fits", np.ones((3, 3, 3)) * [[[1]], [[2]], [[3]]], fits.Header({"CTYPE3": "RGB"}))
    tifffile.imwrite("in.tif", data, imagej=True, metadata={"axes": "CYX"})
    assert taken in run(f"blur {name} --psf box:3 -o out.fits {words}").out
    found, header = fits.getdata("out.fits", header=True)
    found, card = (np.moveaxis(found, -1, 0), "CTYPE1") if name == "in.tif" else (found, "CTYPE3")
    assert_allclose(found, boxed(data, "ZYX" if types == "Z" else "CYX"), atol=1e-5)
    assert (header.get(card), "kernel 3x3" in header["HISTORY"][0]) == (types, True)


@pytest.mark.parametrize(("image_white", "truth_white"), [(4095, 4095), (4095, 255), (255, 4095), (4095, 65535)])
def test_a_12_bit_pgm_is_scored_on_its_own_scale(run, photo, image_white, truth_white):
    for name, image, white in (("truth.pgm", photo[0], truth_white), ("in.pgm", photo[1], image_white)):
        values = np.rint(image * (white / 255)).astype(">u2" if white > 255 else "u1")
        Path(name).write_bytes(b"P5\n48 48\n%d\n" % white + values.tobytes())
    record = run("deblur in.pgm --psf disk:2 -o out.pgm --reference truth.pgm --json").records[0]
    assert record["peak"] == pytest.approx(image_white)
    assert record["psnr_before"] == pytest.approx(cs.psnr(*photo, 255), abs=0.02)


def imagej_with_table(name, pixels, table):
    tifffile.imwrite(name, pixels, imagej=True, colormap=table, resolution=(4, 4), metadata={"unit": "um"})


GREEN = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_intensities_under_a_colour_table_are_restored_as_such(run, photo, dtype):
    imagej_with_table("in.tif", photo[1].astype(dtype), GREEN)
    imagej_with_table("truth.tif", photo[0].round().astype(dtype), GREEN)
    record = run("deblur in.tif --psf disk:2 -o out.tif --reference truth.tif --json").records[0]
    assert record["axes"] == "YX"
    assert record["isnr"] > 2
    with tifffile.TiffFile("out.tif") as file:
        assert np.array_equal(file.pages[0].colormap, GREEN)
        assert file.imagej_metadata["unit"] == "um"
        assert cs.isnr(*photo, file.asarray()) > 2
    assert cs.read_image("in.tif").shape == cs.read_image("out.tif").shape == (48, 48, 3)[: 2 + (dtype == np.uint8)]
    for rest in ("-o float.tif --depth float", "-o deep.tif --depth 16", "-o out.ome.tif", "-o out.png"):
        assert cs.read_image(run(f"blur in.tif --psf box:3 --json {rest}").records[0]["output"]).shape == (48, 48)


def test_the_palette_of_a_colour_picture_is_looked_up(run):
    picture = Image.fromarray(cs.datasets.image("astronaut", 32).astype(np.uint8)).quantize(256)
    table = np.reshape((picture.getpalette() + [0] * 768)[:768], (256, 3)).T.astype(np.uint16) * 256
    imagej_with_table("in.tif", np.asarray(picture), table)
    run("blur in.tif --psf box:1 -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), picture.convert("RGB"))


@pytest.mark.parametrize("shape", [(1, 9, 8), (1, 1, 9, 8), (1, 5, 9, 8)])
def test_a_stack_of_one_plane_is_a_picture(run, shape):
    data = np.random.default_rng(0).random(shape)
    fits.writeto("in.fits", data, fits.Header({"CTYPE3": "FREQ"} if len(shape) == 4 else {}))
    np.save("psf.npy", np.ones((3, 3)))
    run("blur in.fits --psf psf.npy -o out.fits")
    assert_allclose(fits.getdata("out.fits"), boxed(data, "NNYX"[-len(shape) :]), atol=1e-5)


@pytest.mark.parametrize("name", ["in.npy", "in.tif"])
def test_a_fourth_colour_that_passes_for_alpha_is_named(run, photo, name):
    colours = np.dstack([np.rot90(photo[1], turns) for turns in range(4)])
    np.save("in.npy", colours)
    tifffile.imwrite("in.tif", colours)
    assert "--no-alpha" in run(f"deblur {name} --psf disk:2 -o a.npy --json").records[0]["message"]
    assert "alpha" not in run(f"deblur {name} --psf disk:2 -o b.npy --alpha --json").records[0]["message"]
