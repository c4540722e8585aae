"""EXIF data and PNM headers, as Pillow reads them back."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import csrecover as cs

SUFFIXES = ["jpg", "png", "webp", "tif"]
EXIF, GPS = 0x8769, 0x8825


@pytest.mark.parametrize("target", SUFFIXES)
@pytest.mark.parametrize("source", SUFFIXES)
def test_exif_is_kept_and_the_picture_stays_upright(pixels, source, target):
    exif = Image.Exif()
    exif.update({0x0112: 6, 0x010F: "Nikon", 0x8298: "CC0", GPS: {1: "N", 2: (48.0, 8.0, 30.0)}})
    exif[EXIF] = {0x829A: 0.125, 0x9003: "2020:01:02 03:04:05", 0x927C: b"maker", 0xA002: 16, 0xA003: 8}
    Image.fromarray(pixels((8, 16, 3))).save(f"a.{source}", exif=exif.tobytes())
    cs.write_image(f"b.{target}", cs.read_image(f"a.{source}"), like=f"a.{source}")
    with Image.open(f"b.{target}") as written:
        found = written.getexif()
        details = found.get_ifd(EXIF)
        assert (found.get(0x0112, 1), found[0x010F], found[0x8298]) == (1, "Nikon", "CC0")
        assert details == exif[EXIF] | {0xA002: 8, 0xA003: 16}
        assert found.get_ifd(GPS)[2] == (48, 8, 30)
        assert ImageOps.exif_transpose(written).size == (8, 16)


@pytest.mark.parametrize("target", ["jpg", "png", "tif"])
def test_a_scan_keeps_its_resolution(pixels, target):
    Image.fromarray(pixels((8, 16))).save("a.png", dpi=(600, 300))
    cs.write_image(f"b.{target}", cs.read_image("a.png"), like="a.png")
    with Image.open(f"b.{target}") as written:
        assert tuple(map(float, written.info["dpi"])) == pytest.approx((600, 300), abs=0.1)


def test_exif_that_cannot_be_kept_is_reported(pixels):
    (exif := Image.Exif())[0x010E] = "long " * 20_000
    Image.fromarray(pixels((8, 16))).save("a.png", exif=exif)
    with pytest.warns(UserWarning, match="EXIF data are too long"):
        cs.write_image("b.jpg", cs.read_image("a.png"), like="a.png")
    assert cs.read_image("b.jpg").shape == (8, 16)


@pytest.mark.parametrize("maxval", [256, 1023, 4095, 65534])
@pytest.mark.parametrize("plain", [False, True])
def test_deep_pgm_keeps_its_values(maxval, plain):
    values = np.uint16([[0, 1, 100, maxval - 1, maxval]])
    body = " ".join(map(str, values[0])).encode() if plain else values.astype(">u2").tobytes()
    Path("a.pgm").write_bytes(b"P%d\n5 1\n%d\n" % (2 if plain else 5, maxval) + body)
    assert_array_equal(cs.read_image("a.pgm"), values, strict=True)
    with pytest.warns(UserWarning, match="1 of 5 values clipped"):
        cs.write_image("b.pgm", values + np.array([0, 0, 0, 0, 9.0]), like="a.pgm")
    with Image.open("a.pgm") as source, Image.open("b.pgm") as written:
        assert_array_equal(written, source)
    assert_array_equal(cs.read_image("b.pgm"), values)
    cs.write_image("c.bmp", values, like="a.pgm")
    with Image.open("c.bmp") as written:
        assert_array_equal(written, np.rint(values / maxval * 255))


@pytest.mark.parametrize(
    "data",
    [
        b"P5\n4\n1\n255\n\0\1\2\3",
        b"P5\r\n# made\r\n4\t# wide\r\n1\r\n255\n\0\1\2\3",
        b"P5\n#" + b"long " * 200 + b"\n4 1\n255\nabcd",
        b"P2\n2\n2\n255\n1\n2\n3\n4\n",
        b"P1\n2\n1\n0\n1\n",
        b"P6\n1\n1\n255\nabc",
    ],
    ids=range(6),
)
def test_a_pnm_header_over_several_lines(data):
    Path("a.pnm").write_bytes(data)
    with Image.open("a.pnm") as image:
        assert_array_equal(cs.read_image("a.pnm"), image.convert("L") if image.mode == "1" else image)


def test_a_column_named_like_a_pnm_header_is_a_table():
    Path("a.csv").write_text("P2\n2\n2\n255\n")
    assert cs.read_array("a.csv").tolist() == [2, 2, 255]
