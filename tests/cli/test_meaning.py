"""What a file says about its values decides how they are restored: mosaics, missing pixels and linear light."""

import struct

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms

import csrecover as cs


def mosaic(colours, pattern):
    rows, columns = np.indices(colours.shape[:2])
    return colours[rows, columns, np.array(["RGB".index(letter) for letter in pattern])[2 * (rows % 2) + columns % 2]]


@pytest.mark.parametrize(
    ("sites", "cards"), [("RGGB", {"BAYERPAT": "RGGB"}), ("GBRG", {"BAYERPAT": "RGGB", "YBAYROFF": 1})]
)
def test_a_colour_mosaic_is_restored_site_by_site(run, sites, cards):
    sharp = cs.datasets.image("astronaut", 64)[:63, :61] / 255 * [12000, 20000, 4000] + 2000
    blurred, truth = mosaic(cs.blur(sharp, cs.psf.disk(2), noise=30, seed=0), sites), mosaic(sharp, sites)
    fits.writeto("light.fits", blurred.astype("u2"), fits.Header(cards))
    assert "colour mosaic RGGB" in run("deblur light.fits --psf disk:2 -o out.fits").out
    restored = fits.getdata("out.fits")
    assert fits.getheader("out.fits")["BAYERPAT"] == "RGGB"
    run("blur light.fits --psf disk:2 -o again.fits")
    for site in (np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)):
        assert cs.isnr(truth[site], blurred[site], restored[site]) > 1
        for result in (restored, fits.getdata("again.fits")):
            assert result[site].mean() == pytest.approx(truth[site].mean(), rel=0.02)


def test_hot_pixels_in_a_mosaic_are_filled_in(run):
    sharp = cs.datasets.image("astronaut", 64) * [4.0, 8.0, 2.0]
    blurred, truth = mosaic(cs.blur(sharp, cs.psf.disk(3), noise=10, seed=0), "BGGR"), mosaic(sharp, "BGGR")
    hot = blurred.copy()
    hot[[10, 31, 50], [20, 41, 13]] = 9000, 20000, 60000
    fits.writeto("a.fits", hot, fits.Header({"BAYERPAT": "BGGR"}))
    assert run("deblur a.fits --psf disk:3 -o out.fits --json").records[0]["defects"] == 3
    assert cs.isnr(truth, blurred, fits.getdata("out.fits")) > 2


def test_sharp_stars_in_a_mosaic_are_no_hot_pixels(run):
    stars = np.full((64, 64, 3), 300.0)
    stars[[10, 31, 50, 21], [20, 41, 13, 8]] = 9e4, 5e4, 3e4
    frame = mosaic(cs.blur(stars, cs.psf.gaussian(1), noise=10, seed=0), "RGGB")
    fits.writeto("a.fits", frame, fits.Header({"BAYERPAT": "RGGB"}))
    assert run("deblur a.fits --psf gaussian:1 -o out.fits --json --tol 0.5").records[0]["defects"] == 0


def test_what_cannot_be_done_with_a_mosaic_is_refused_with_advice(run, refused, photo):
    fits.writeto("a.fits", photo[1], fits.Header({"BAYERPAT": "RGGB"}))
    fits.writeto("x-trans.fits", photo[1], fits.Header({"BAYERPAT": "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"}))
    assert "debayer" in refused("deblur a.fits --psf auto -o out.fits")
    assert "debayer" in refused("deblur x-trans.fits --psf disk:2 -o out.fits")
    assert "debayer" in refused("compare a.fits --psf disk:2")
    assert "mosaic" not in run("deblur a.fits --psf disk:2 --axes YX -o out.fits").out


@pytest.mark.parametrize("suffix", ["fits", "tif"])
def test_missing_pixels_spoil_no_others_and_stay_missing(run, photo, suffix):
    holes = np.zeros((48, 48), bool)
    holes[10:14, 20:30] = True
    data = np.where(holes, -9999, photo[1].astype("i2"))
    fits.writeto("a.fits", data, fits.Header({"BLANK": -9999}))
    tifffile.imwrite("a.tif", data, extratags=[(42113, "s", 0, "-9999")])
    assert "40 missing" in run(f"deblur a.{suffix} --psf disk:2 -o out.{suffix}").out
    restored = cs.read_image(f"out.{suffix}")
    assert_array_equal(restored[holes], np.nan if suffix == "fits" else -9999)
    assert cs.isnr(photo[0][~holes], photo[1][~holes], restored[~holes]) > 2


@pytest.mark.parametrize("gamma", [1, 1.8])
def test_a_linear_profile_goes_before_photo(run, photo, gamma):
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    struct.pack_into(">2HI", profile, profile.index(b"para") + 8, 0, 0, round(gamma * 65536))
    (exif := Image.Exif()).update({271: "Acme", 0x8769: {0x829A: 0.01}})
    Image.new("RGB", (48, 48)).save("tags.png", exif=exif, icc_profile=bytes(profile))
    cs.write_image("a.tif", np.dstack([photo[1]] * 3), like="tags.png", depth=16)
    plain, asked = run("deblur a.tif --psf disk:2 -o plain.npy"), run("deblur a.tif --psf disk:2 -o asked.npy --photo")
    assert ("--photo" not in plain.out, "linear light already" in asked.err) == (gamma == 1,) * 2
    if gamma == 1:
        assert_allclose(np.load("asked.npy"), np.load("plain.npy"))


def test_the_report_names_what_is_left_out_once(run, photo):
    tifffile.imwrite("a.tif", photo[1], extratags=[(33550, "d", 3, (10, 10, 0)), (34735, "H", 4, (1, 1, 0, 0))])
    for command in ("deblur", "blur"):
        result = run(f"{command} a.tif --psf disk:2 -o {command}.png")
        assert (result.out + result.err).count("the GeoTIFF tags") == 1
    assert run("deblur a.tif --psf disk:2 -o out.tif --json").records[0]["left_out"] == ""
