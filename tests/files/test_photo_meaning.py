"""The metadata and the headers of everyday formats, as Pillow reads them back."""

import struct
import zlib
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from PIL.PngImagePlugin import PngInfo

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


@pytest.mark.parametrize("target", SUFFIXES)
@pytest.mark.parametrize("source", SUFFIXES)
def test_text_in_utf8_and_xmp_are_kept(pixels, source, target):
    words = {0x8298: "© José", 0x013B: "山田", 0x010E: "Zürich"}
    exif = Image.Exif()
    exif.update({tag: text.encode() for tag, text in words.items()} | {0x0112: 3})
    xmp = '<x:xmpmeta tiff:Orientation="3" dc:title="Zürich"/>'.encode()
    (text := PngInfo()).add_itxt("XML:com.adobe.xmp", xmp.decode())
    if source == "tif":
        tags = [(tag, "s", 0, exif[tag]) for tag in words] + [(0x0112, "H", 1, 3), (700, "B", len(xmp), xmp)]
        tifffile.imwrite("a.tif", pixels((8, 16, 3)), metadata=None, extratags=tags)
    else:
        Image.fromarray(pixels((8, 16, 3))).save(f"a.{source}", exif=exif.tobytes(), xmp=xmp, pnginfo=text)
    cs.write_image(f"b.{target}", cs.read_image(f"a.{source}"), like=f"a.{source}")
    with Image.open(f"b.{target}") as written:
        assert {tag: written.getexif()[tag].encode("latin-1").decode() for tag in words} == words
        assert written.info["xmp"] == xmp.replace(b'"3"', b'"1"')


def test_a_copied_description_of_a_layout_stays_out_of_tiff(pixels):
    (exif := Image.Exif())[0x010E] = "ImageJ=1.54f\nimages=9\nslices=9\n"
    Image.fromarray(data := pixels((8, 16))).save("a.png", exif=exif)
    with pytest.warns(UserWarning, match="without tag ImageDescription"):
        cs.write_image("b.tif", data, like="a.png")
    assert_array_equal(cs.read_image("b.tif"), data)


def test_text_of_the_type_that_exif_3_added(pixels):
    entry = struct.pack("<I3H2II", 8, 1, 0x013B, 129, 7, 26, 0)
    Image.fromarray(pixels((8, 16))).save("a.jpg", exif=b"Exif\0\0II*\0" + entry + "山田\0".encode())
    cs.write_image("b.jpg", cs.read_image("a.jpg"), like="a.jpg")
    assert entry + "山田\0".encode() in Path("b.jpg").read_bytes()


def test_a_formats_own_metadata_stay_in_it_or_are_named(pixels):
    (text := PngInfo()).add_text("Title", "Moon")
    text.add(b"prVt", b"safe to copy")
    text.add(b"prVT", b"true only of the old pixels")
    Image.fromarray(data := pixels((8, 16))).save("a.png", pnginfo=text)
    iptc = b"\xff\xed\0\x10Photoshop 3.0\0"
    Image.fromarray(data).save("a.jpg", comment="by night", extra=iptc)
    with pytest.warns(UserWarning, match="without the PNG chunk prVT$"):
        cs.write_image("b.png", data, like="a.png")
    cs.write_image("b.jpg", data, like="a.jpg")
    with Image.open("b.png") as first, Image.open("b.jpg") as second:
        assert (first.text, first.private_chunks) == ({"Title": "Moon"}, [(b"prVt", b"safe to copy")])
        assert (second.info["comment"], second.app["APP13"]) == (b"by night", iptc[4:])
    with pytest.warns(UserWarning, match="without the IPTC data, the JPEG comment$"):
        cs.write_image("c.png", data, like="a.jpg")


JPEGS = [{}, {"progressive": True}, {"optimize": True, "subsampling": 0}, {"restart_marker_blocks": 4}]


@pytest.mark.parametrize("options", JPEGS, ids=str)
@pytest.mark.parametrize("claim", [(5000, 5000), (192, 64), (96, 128)])
def test_a_jpeg_that_claims_more_than_it_holds(pixels, claim, options):
    Image.fromarray(pixels((96, 64, 3))).save("a.jpg", **options)
    assert cs.read_image("a.jpg").shape == (96, 64, 3)
    data = bytearray(Path("a.jpg").read_bytes())
    struct.pack_into(">2H", data, data.index(struct.pack(">B2H", 8, 96, 64)) + 1, *claim)
    Path("a.jpg").write_bytes(data)
    with pytest.raises(ValueError, match="do not fill"):
        cs.read_image("a.jpg")


@pytest.mark.parametrize("options", JPEGS, ids=str)
def test_a_blank_jpeg_is_tiny_and_whole(options):
    Image.new("L", (800, 800), 128).save("a.jpg", **options)
    assert (cs.read_image("a.jpg") == 128).all()


def test_a_png_that_claims_more_than_it_holds():
    header = struct.pack(">2I5B", 8, 5000, 8, 0, 0, 0, 0)
    with open("a.png", "wb") as stream:
        png.write_chunks(stream, [(b"IHDR", header), (b"IDAT", zlib.compress(bytes(9 * 8))), (b"IEND",)])
    with pytest.raises(ValueError, match="do not fill"):
        cs.read_image("a.png")
