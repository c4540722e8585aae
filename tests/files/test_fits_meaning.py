"""What a FITS file says beside its pixels, as Astropy reads it back."""

import gzip
import warnings
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from numpy.testing import assert_allclose, assert_array_equal

import csrecover as cs

PICTURE = np.arange(32 * 40, dtype=np.float32).reshape(32, 40)


def copy(source, target="out.fits"):
    cs.write_image(target, cs.read_image(source), like=source)


@pytest.mark.parametrize(("cards", "kept"), [({"INHERIT": True}, True), ({}, True), ({"INHERIT": False}, False)])
def test_inherited_cards(cards, kept):
    primary = fits.PrimaryHDU(header=fits.Header({"EXPTIME": 30.0, "FILTER": "r", "HISTORY": "flat"}))
    fits.HDUList([primary, fits.ImageHDU(PICTURE, fits.Header(cards | {"FILTER": "g"}))]).writeto("a.fits")
    copy("a.fits:1")
    header = fits.getheader("out.fits")
    assert (header.get("EXPTIME"), header["FILTER"], "flat" in header["HISTORY"]) == (30 if kept else None, "g", kept)
    assert "csrecover" in header["HISTORY"][-1]


def test_distortion_tables_go_with_the_picture():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [0.01, 0.01]
    wcs.cpdis1, wcs.cpdis2 = (DistortionLookupTable(PICTURE / k, (1, 1), (1, 1), (1, 1)) for k in (300, 700))
    units = wcs.to_fits()
    units[0].data = PICTURE
    units.writeto("a.fits")
    copy("a.fits")
    copy("out.fits", "again.fits")
    with fits.open("again.fits") as written:
        assert_allclose(WCS(written[0].header, written).all_pix2world([[9, 20]], 0), wcs.all_pix2world([[9, 20]], 0))


def test_an_axis_given_by_a_table():
    header = fits.Header({"CTYPE3": "WAVE-TAB", "PS3_0": "WCS-TAB", "PS3_1": "wave"})
    table = fits.BinTableHDU.from_columns([fits.Column("wave", "2D", array=[[1.5, 2.5]])], name="WCS-TAB")
    other = fits.BinTableHDU.from_columns([fits.Column("flux", "D", array=[1])], name="STARS")
    fits.HDUList([fits.PrimaryHDU(np.stack([PICTURE] * 2), header), other, table]).writeto("a.fits")
    copy("a.fits")
    with fits.open("out.fits") as written:
        assert [unit.name for unit in written] == ["PRIMARY", "WCS-TAB"]
        assert written[1].data["wave"].tolist() == [[1.5, 2.5]]


def test_a_gzipped_name_gives_gzipped_fits():
    cs.write_image("a.fits.gz", PICTURE)
    assert gzip.decompress(Path("a.fits.gz").read_bytes()).startswith(b"SIMPLE")
    assert_array_equal(fits.getdata("a.fits.gz"), PICTURE)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("dtype", [np.uint16, np.int32])
def test_a_sound_checksum_is_silent(kind, dtype):
    fits.HDUList([fits.PrimaryHDU(), kind(PICTURE.astype(dtype))]).writeto("a.fits.gz", checksum=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_array_equal(cs.read_image("a.fits.gz"), PICTURE)


@pytest.mark.parametrize(
    ("old", "new", "card"), [(b"\x3f\x80\0\0", b"\x3f\x81\0\0", "DATASUM"), (b"M31", b"M32", "CHECKSUM")]
)
def test_a_failing_checksum_warns(old, new, card):
    fits.PrimaryHDU(PICTURE, fits.Header({"OBJECT": "M31"})).writeto("a.fits", checksum=True)
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(old, new, 1))
    with pytest.warns(UserWarning, match=f"a.fits.*{card}"):
        cs.read_image("a.fits")


def test_a_lone_picture_beside_a_tiny_extension():
    fits.HDUList([fits.PrimaryHDU(PICTURE), fits.ImageHDU(np.ones((4, 4)), name="PSF")]).writeto("a.fits")
    assert_array_equal(cs.read_image("a.fits"), PICTURE)
    assert cs.read_image("a.fits:psf").shape == cs.read_image("a.fits:PSF,1").shape == (4, 4)


@pytest.mark.parametrize(
    ("shape", "cards", "axes"),
    [
        ((3, 8, 9), {"CTYPE3": "RGB"}, "CYX"),
        ((3, 8, 9), {}, "CYX"),
        ((3, 8, 9), {"CTYPE3": "TIME"}, "TYX"),
        ((3, 8, 9), {"CTYPE3": "Z"}, "ZYX"),
        ((5, 8, 9), {}, "QYX"),
        ((8, 9, 3), {}, "YXC"),
        ((1, 5, 8, 9), {"CTYPE1": "RA---SIN", "CTYPE3": "FREQ-LSR", "CTYPE4": "STOKES"}, "NNYX"),
        ((8, 9, 5), {"CTYPE1": "WAVE"}, "YXN"),
    ],
)
def test_the_axes_of_a_cube(shape, cards, axes):
    fits.PrimaryHDU(np.zeros(shape), fits.Header(cards)).writeto("a.fits")
    info = cs.read_info("a.fits")
    assert (info.axes, info.shape, cs.read_image("a.fits").shape) == (axes, shape, shape)


@pytest.mark.parametrize(("axes", "taken"), [("TYX", "TYX"), ("QYX", "ZYX"), ("CYX", "YXC")])
def test_axes_are_carried_from_tiff_to_fits_and_back(pixels, axes, taken):
    tifffile.imwrite("a.tif", pixels((3, 8, 9)), photometric="minisblack", metadata={"axes": axes})
    copy("a.tif")
    copy("out.fits", "b.tif")
    assert cs.read_info("out.fits").axes == cs.read_info("b.tif").axes == taken
    assert_array_equal(cs.read_image("b.tif"), cs.read_image("a.tif"))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(
    ("dtype", "value", "blank"), [("u2", 0, -32768), ("u2", 32768, 0), ("i2", 0, 0), ("u1", 255, 255), ("i4", -1, -1)]
)
def test_blank_is_missing(kind, dtype, value, blank):
    data = np.full((8, 8), 100, dtype)
    data[2, 3] = value
    (unit := kind(data)).header["BLANK"] = blank
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("a.fits")
    copy("a.fits")
    for image in (cs.read_image("a.fits"), fits.getdata("out.fits")):
        assert_array_equal(image, np.where(data == value, np.nan, 100))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(
    "data",
    [PICTURE * 1e-7 - 2e-5, PICTURE.astype("i2") - 9, PICTURE.astype("u2"), np.where(PICTURE > 9, PICTURE, np.nan)],
)
def test_units_stay_true_at_any_depth(data, depth):
    fits.writeto("a.fits", data, fits.Header({"BUNIT": "Jy"}))
    cs.write_image("b.fits", data, like="a.fits", depth=depth)
    header = fits.getheader("b.fits")
    assert (header["BUNIT"], header["BITPIX"]) == ("Jy", depth)
    for image in (fits.getdata("b.fits"), cs.read_image("b.fits")):
        assert_allclose(
            image, data, atol=0.51 * np.nanmax(data.astype(float) - min(np.nanmin(data), 0)) / (2**depth - 2)
        )


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_a_tab_in_a_card(name):
    header = fits.Header([("OBJECT", "M~31", "a~b"), ("NOTE", "long~" * 30 + "end"), ("HISTORY", "dark~flat")])
    fits.writeto(buffer := BytesIO(), np.zeros((4, 4)), header)
    data = buffer.getvalue().replace(b"~", b"\t")
    Path(name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    copy(name)
    found = fits.getheader("out.fits")
    assert (found["OBJECT"], found.comments["OBJECT"], found["HISTORY"][0]) == ("M 31", "a b", "dark flat")
    assert found["NOTE"] == "long " * 30 + "end"


def test_reading_a_colour_mosaic_says_what_to_do():
    fits.writeto("a.fits", PICTURE, fits.Header({"BAYERPAT": "GRBG"}))
    with pytest.warns(UserWarning, match=r"colour mosaic \(GRBG\).*debayer"):
        assert_array_equal(cs.read_image("a.fits"), PICTURE)
