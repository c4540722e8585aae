from pathlib import Path

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps

import csrecover as cs

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
SHAPES = [(5, 7), (5, 7, 2), (5, 7, 3), (5, 7, 4)]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("shape", SHAPES)
def test_png_agrees_with_libpng_both_ways(pixels, shape, dtype):
    image = pixels(shape, dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(image))
    assert_array_equal(cs.read_image("in.png"), image, strict=True)
    cs.write_image("out.png", image)
    assert_array_equal(imagecodecs.png_decode(Path("out.png").read_bytes()), image, strict=True)


@pytest.mark.parametrize(
    ("options", "row", "expected"),
    [
        ({"greyscale": True, "bitdepth": 1}, [0, 1], [0, 255]),
        ({"greyscale": True, "bitdepth": 4}, [1, 15], [17, 255]),
        ({"greyscale": True, "bitdepth": 4, "transparent": 15}, [1, 15], [[17, 255], [255, 0]]),
        ({"greyscale": False, "transparent": (1, 2, 3)}, [1, 2, 3, 1, 2, 4], [[1, 2, 3, 0], [1, 2, 4, 255]]),
        ({"palette": [(9, 8, 7), (1, 2, 3)]}, [1, 0], [[1, 2, 3], [9, 8, 7]]),
        ({"palette": [(9, 8, 7, 6), (1, 2, 3)]}, [1, 0], [[1, 2, 3, 255], [9, 8, 7, 6]]),
        ({"palette": [(9, 9, 9), (1, 1, 1)]}, [1, 0], [1, 9]),
    ],
)
def test_palettes_low_depths_and_transparent_colours(options, row, expected):
    with open("a.png", "wb") as stream:
        png.Writer(2, 1, **options).write(stream, [row])
    assert_array_equal(cs.read_image("a.png"), np.uint8([expected]), strict=True)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied(pixels, orientation, suffix):
    (exif := Image.Exif())[0x0112] = orientation
    Image.fromarray(pixels((8, 16, 3))).save(f"a.{suffix}", exif=exif)
    with open(f"a.{suffix}", "rb") as stream:
        assert_array_equal(cs.read_image(f"a.{suffix}"), ImageOps.exif_transpose(Image.open(stream)))


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_becomes_rgb(suffix):
    Image.new("CMYK", (8, 8), (255, 0, 102, 51)).save(f"a.{suffix}")
    assert_allclose(cs.read_image(f"a.{suffix}"), np.broadcast_to([0, 204, 122], (8, 8, 3)), atol=2)


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits", "zstd"])
def test_compressed_planar_tiff(pixels, compression):
    image = pixels((3, 5, 7), np.uint16)
    tifffile.imwrite("a.tif", image, photometric="rgb", planarconfig="separate", compression=compression, byteorder=">")
    assert_array_equal(cs.read_image("a.tif"), image.transpose(1, 2, 0), strict=True)


def test_tiff_colour_models():
    colours = np.zeros((3, 256), np.uint16)
    colours[:, 1] = 257 * np.array([9, 8, 7])
    tifffile.imwrite("palette.tif", np.uint8([[1, 0]]), colormap=colours)
    tifffile.imwrite("negative.tif", np.uint8([[0, 55]]), photometric="miniswhite")
    tifffile.imwrite(
        "premultiplied.tif", np.uint8([[[10, 20, 30, 51]]]), photometric="rgb", extrasamples=["assocalpha"]
    )
    tifffile.imwrite("lab.tif", np.zeros((2, 2, 3), np.uint8), photometric="cielab")
    assert cs.read_image("palette.tif").tolist() == [[[9, 8, 7], [0, 0, 0]]]
    assert cs.read_image("negative.tif").tolist() == [[255, 200]]
    assert cs.read_image("premultiplied.tif").tolist() == [[[50, 100, 150, 51]]]
    with pytest.raises(ValueError, match="CIELAB"):
        cs.read_image("lab.tif")


def test_tiff_stacks(pixels):
    stack = pixels((5, 2, 6, 7), np.uint16)
    tifffile.imwrite("imagej.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    assert_array_equal(cs.read_image("imagej.tif"), stack.transpose(0, 2, 3, 1))
    for plane in stack[:, 0]:
        tifffile.imwrite("pages.tif", plane, append=True)
    assert_array_equal(cs.read_image("pages.tif"), stack[:, 0])
    tifffile.imwrite("pages.tif", stack[0, 0].T, append=True)
    with pytest.raises(ValueError, match="several images"):
        cs.read_image("pages.tif")
    assert_array_equal(cs.read_image("pages.tif:6"), stack[0, 0].T)


def test_each_page_of_a_tiff_has_its_own_palette():
    first, second = Image.new("P", (3, 2), (255, 0, 0)), Image.new("P", (3, 2), (0, 9, 0))
    first.save("a.tif", save_all=True, append_images=[second])
    assert cs.read_image("a.tif")[:, 0, 0].tolist() == [[255, 0, 0], [0, 9, 0]]


def test_an_animation_is_a_stack(pixels):
    frames = pixels((3, 5, 7, 3))
    first, *rest = map(Image.fromarray, frames)
    first.save("a.png", save_all=True, append_images=rest)
    assert_array_equal(cs.read_image("a.png"), frames)


@pytest.mark.parametrize("suffix", ["tif", "fits", "npy"])
@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.uint16, np.float32, np.float64])
@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 4), (3, 5, 7), (2, 5, 7, 3)])
def test_scientific_formats_keep_everything(pixels, shape, dtype, suffix):
    cs.write_image(f"a.{suffix}", pixels(shape, dtype))
    assert_array_equal(cs.read_image(f"a.{suffix}"), pixels(shape, dtype), strict=True)


@pytest.mark.parametrize("suffix", ["bmp", "webp", "ppm", "gif"])
def test_other_lossless_formats(pixels, suffix):
    cs.write_image(f"a.{suffix}", pixels((5, 7, 3)))
    assert_array_equal(cs.read_image(f"a.{suffix}"), pixels((5, 7, 3)), strict=True)


def test_deep_pnm_is_read_whole_or_refused():
    Path("a.pgm").write_bytes(b"P5\n1 1\n65535\n\1\2")
    Path("a.ppm").write_bytes(b"P6\n1 1\n65535\n" + b"\1\2" * 3)
    assert_array_equal(cs.read_image("a.pgm"), np.uint16([[258]]), strict=True)
    cs.write_image("b.pgm", [[259.2]], like="a.pgm")
    assert Path("b.pgm").read_bytes().endswith(b"65535\n\1\3")
    with pytest.raises(ValueError, match="low bits"):
        cs.read_image("a.ppm")


def test_fits_extensions_and_header(pixels):
    image = pixels((5, 7), np.uint16)
    science = fits.ImageHDU(image, fits.Header({"OBJECT": "M31"}), name="SCI")
    fits.HDUList([fits.PrimaryHDU(), science, fits.ImageHDU(image / 2, name="ERR")]).writeto("a.fits.gz")
    with pytest.raises(ValueError, match=r"SCI \(5×7\), ERR"):
        cs.read_image("a.fits.gz")
    cs.write_image("b.fits", cs.read_image("a.fits.gz:sci") / 4, like="a.fits.gz:SCI", depth="float")
    data, header = fits.getdata("b.fits", header=True)
    assert header["OBJECT"] == "M31"
    assert_array_equal(data, image / 4)


def test_a_kernel_of_one_row_keeps_its_axes():
    Path("k.csv").write_text("1,2,1\n")
    assert cs.read_image("k.csv").shape == (1, 3)


def test_depth_and_profile_are_carried_from_file_to_file(pixels):
    image = pixels((5, 7, 3), np.uint16) // 300  # So dark that its values alone would suggest 8 bits
    tifffile.imwrite("a.tif", image, iccprofile=PROFILE)
    for source, target in [("a.tif", "b.png"), ("b.png", "c.tif"), ("c.tif", "d.jpg"), ("d.jpg", "e.png")]:
        cs.write_image(target, cs.read_image(source) + 0.2, like=source)
        with Image.open(target) as written:
            assert written.info["icc_profile"] == PROFILE
    assert_array_equal(cs.read_image("c.tif"), image, strict=True)
    assert cs.read_image("e.png").max() <= 2


def test_png_gamma_is_carried():
    with open("a.png", "wb") as stream:
        png.Writer(2, 1, greyscale=True, gamma=0.55).write(stream, [[1, 2]])
    cs.write_image("b.png", [[3.0, 4.0]], like="a.png")
    with Image.open("b.png") as written:
        assert written.info["gamma"] == 0.55


@pytest.mark.parametrize(
    ("values", "options", "expected"),
    [
        ([0, 0.2, 1], {}, np.uint8([0, 51, 255])),
        ([0, 50.6, 255], {}, np.uint8([0, 51, 255])),
        ([0, 50.6, 4000], {}, np.uint16([0, 51, 4000])),
        ([0, 2e-5, 1e-4], {}, np.uint16([0, 13107, 65535])),
        ([0, 0.2, 1], {"depth": 16}, np.uint16([0, 13107, 65535])),
        ([0, 0.2, 1], {"data_range": 255}, np.uint8([0, 0, 1])),
        (np.uint16([0, 514, 65535]), {"depth": 8}, np.uint8([0, 2, 255])),
        ([True, False], {}, np.uint8([255, 0])),
    ],
)
def test_values_are_scaled_to_the_file(values, options, expected):
    cs.write_image("a.png", [values], **options)
    assert_array_equal(cs.read_image("a.png")[0], expected, strict=True)


def test_clipping_is_reported_and_the_input_is_untouched():
    image = np.array([[-3.0, 100, 255.4, 330]])
    with pytest.warns(UserWarning, match="2 of 4 values clipped"):
        cs.write_image("a.png", image)
    assert cs.read_image("a.png").tolist() == [[0, 100, 255, 255]]
    assert image.tolist() == [[-3, 100, 255.4, 330]]


@pytest.mark.parametrize(
    ("file", "image", "options", "cause"),
    [
        ("a.jpg", np.ones((5, 7, 4)), {}, "alpha"),
        ("a.png", np.ones((5, 6, 7)), {}, "use .tif"),
        ("a.png", [[np.nan]], {}, "NaN"),
        ("a.jpg", [[1]], {"depth": 16}, "depth of 16"),
        ("a.png", [[1]], {"depth": 12}, "unknown depth"),
        ("a.xyz", [[1]], {}, "suffix"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(file, image, options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.write_image(file, image, **options)
    assert not any(Path().iterdir())
