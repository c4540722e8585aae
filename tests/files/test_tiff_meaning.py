"""A TIFF file's axes and calibration, as tifffile reads them back; and files that claim what they do not hold."""

import itertools
import logging
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import csrecover as cs

SIZES = {"T": 5, "Z": 3, "C": 2, "Y": 6, "X": 7, "S": 3, "E": 4}
STACKS = ["".join(order) for count in range(4) for order in itertools.permutations("TZC", count)]
OME = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 300, "PhysicalSizeZUnit": "nm"}
IMAGEJ = {"imagej": True, "resolution": (10, 5)}


def shape_of(axes):
    return [SIZES[letter] for letter in axes]


def copied(source="in.tif", target="out.tif", **options):
    cs.write_image(target, cs.read_image(source) + 0.2, like=source, **options)
    return tifffile.TiffFile(target)


@pytest.mark.parametrize("stack", STACKS)
def test_ome_keeps_any_order(pixels, stack):
    axes = stack + "YX"
    names = ("DAPI", "Alexa <488> µ")[: 1 + ("C" in axes)]
    metadata = OME | {"axes": axes, "Channel": {"Name": list(names)}, "Description": "fixed cells"}
    tifffile.imwrite("in.tif", data := pixels(shape_of(axes)), ome=True, photometric="minisblack", metadata=metadata)
    info = cs.read_info("in.tif")
    assert info.axes == axes.replace("C", "") + "C" * ("C" in axes)
    assert (info.shape, info.channel_names, info.alpha) == (tuple(shape_of(info.axes)), names, False)
    assert (info.spacing["X"], info.spacing["Y"], info.units["X"]) == (0.1, 0.2, "µm")
    with copied(depth="float") as file:
        assert (file.is_ome, file.series[0].axes) == (True, axes)
        assert_allclose(file.asarray(), data + 0.2, rtol=1e-6)
        image = ElementTree.fromstring(file.ome_metadata).find("{*}Image")
    found = image.find("{*}Pixels")
    assert {key: found.get(key) for key in OME} == {key: str(value) for key, value in OME.items()}
    assert (found.get("Type"), image.findtext("{*}Description")) == ("float", "fixed cells")
    assert tuple(channel.get("Name") for channel in found.iterfind("{*}Channel")) == names


@pytest.mark.parametrize("axes", ["YX", "TYX", "ZYX", "CYX", "TCYX", "ZCYX", "TZYX", "TZCYX", "TYXS"])
def test_imagej_stays_imagej(pixels, axes):
    metadata = {"axes": axes, "unit": "\\u00B5m", "spacing": 0.3, "finterval": 2.5, "Info": "63× oil"}
    tifffile.imwrite("in.tif", data := pixels(shape_of(axes)), metadata=metadata, **IMAGEJ)
    info = cs.read_info("in.tif")
    steps = {"T": 2.5, "Z": 0.3, "Y": 0.2, "X": 0.1}
    assert info.spacing == {letter: step for letter, step in steps.items() if letter in axes}
    assert info.units["X"] == "µm"
    with tifffile.TiffFile("in.tif") as source, copied() as file:
        assert (file.series[0].axes, file.pages[0].resolution) == (axes, (10, 5))
        assert file.imagej_metadata == source.imagej_metadata
        assert_array_equal(file.asarray(), data, strict=True)


@pytest.mark.parametrize("order", ["ctz", "zct", "ztc", "tcz", "tzc"])
def test_imagej_planes_in_another_order(pixels, order):
    tifffile.imwrite("in.tif", pixels(shape_of("TZCYX")), imagej=True, metadata={"axes": "TZCYX", "order": order})
    with tifffile.TiffFile("in.tif") as source, copied() as file:
        assert file.series[0].axes == source.series[0].axes
        assert_array_equal(file.asarray(), source.asarray())


def test_imagej_becomes_ome_by_its_name_or_for_a_type_that_it_lacks(pixels):
    metadata = {"axes": "ZCYX", "unit": "micron", "spacing": 0.3, "Labels": ["red", "green"] * 3}
    tifffile.imwrite("in.tif", data := pixels(shape_of("ZCYX")), metadata=metadata, **IMAGEJ)
    copied(target="out.ome.tif").close()
    info = cs.read_info("out.ome.tif")
    assert (info.spacing, info.channel_names) == ({"X": 0.1, "Y": 0.2, "Z": 0.3}, ("red", "green"))
    assert_array_equal(tifffile.imread("out.ome.tif"), data)
    tifffile.imwrite("rgb.tif", pixels(shape_of("TYXS")), metadata={"axes": "TYXS", "unit": "nm"}, **IMAGEJ)
    with copied("rgb.tif", depth="float") as file:
        assert file.series[0].axes == "TYXS"
        assert 'PhysicalSizeX="0.1" PhysicalSizeXUnit="nm"' in file.ome_metadata


def test_a_display_range_goes_with_its_units(pixels):
    tifffile.imwrite("in.tif", pixels((6, 7), np.uint16) // 2, imagej=True, metadata={"min": 9, "max": 4000})
    with copied() as same, copied(target="small.tif", depth=8) as small:
        assert (same.imagej_metadata["max"], small.imagej_metadata.get("max")) == (4000, None)


@pytest.mark.parametrize(
    ("axes", "options", "taken"),
    [
        ("TCYX", {}, "TYXC"),
        ("CZYX", {}, "ZYXC"),
        ("YXC", {}, "YXC"),
        ("EYX", {}, "NYX"),
        ("EYX", {"ome": True}, "NYX"),
        ("CYXS", {"ome": True, "photometric": "rgb"}, "NYXC"),
        ("TYXS", {"ome": True, "photometric": "rgb"}, "TYXC"),
    ],
)
def test_other_named_axes(pixels, axes, options, taken):
    options = {"photometric": "minisblack", "resolution": (300, 150), "resolutionunit": "centimeter"} | options
    tifffile.imwrite("in.tif", data := pixels(shape_of(axes)), metadata={"axes": axes}, **options)
    assert cs.read_info("in.tif").axes == taken
    with copied() as file:
        assert (file.series[0].axes, file.pages[0].resolution, file.pages[0].resolutionunit) == (axes, (300, 150), 3)
        assert_array_equal(file.asarray(), data)


def test_the_positions_of_an_ome_file_are_separate_images(pixels):
    data = pixels((2, *shape_of("ZCYX")))
    with tifffile.TiffWriter("in.tif", ome=True) as writer:
        for well, step, stack in zip(("A1", "B2"), (0.1, 0.5), data, strict=True):
            writer.write(stack, metadata={"axes": "ZCYX", "Name": well, "PhysicalSizeX": step})
    assert (cs.read_info("in.tif").axes, cs.read_info("in.tif:2").spacing) == ("NZYXC", {"X": 0.5})
    with copied() as both, copied("in.tif:2", "second.tif") as second:
        assert [series.name for series in both.series + second.series] == ["A1", "B2", "B2"]
        assert_array_equal([series.asarray() for series in both.series + second.series], data[[0, 1, 1]])


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_a_part_of_the_source(pixels, flavour):
    metadata = OME | {"axes": "ZCYX", "unit": "um"}
    tifffile.imwrite("in.tif", pixels(shape_of("ZCYX")), resolution=(10, 5), metadata=metadata, **{flavour: True})
    image = cs.read_image("in.tif")
    cs.write_image("plane.tif", image[1], like="in.tif")
    cs.write_image("channel.tif", image[..., 1], like="in.tif")
    with pytest.warns(UserWarning, match="suits only a crop"):
        cs.write_image("crop.tif", image[:2, 1:], like="in.tif")
    for name, axes, part in [
        ("plane", "CYX", image[1]),
        ("channel", "ZYX", image[..., 1]),
        ("crop", "ZCYX", image[:2, 1:]),
    ]:
        with tifffile.TiffFile(f"{name}.tif") as file:
            assert (file.series[0].axes, file.series[0].kind) == (axes, flavour)
        assert_array_equal(cs.read_image(f"{name}.tif"), part)
        assert cs.read_info(f"{name}.tif").spacing["X"] == 0.1


def test_turning_a_picture_upright_turns_its_pixel_sizes(pixels):
    tifffile.imwrite("in.tif", pixels((6, 7)), resolution=(300, 150), extratags=[(274, "H", 1, 6)])
    with copied() as file:
        assert (file.pages[0].shape, file.pages[0].resolution) == ((7, 6), (150, 300))


def test_info_arranges_an_image_for_deblur_and_back(pixels):
    metadata = {"axes": "ZCTYX"}
    tifffile.imwrite("in.tif", data := pixels(shape_of("ZCTYX")), ome=True, photometric="minisblack", metadata=metadata)
    image, info = cs.read_image("in.tif"), cs.read_info("in.tif")
    assert info.options == {"frames": True, "alpha": False}
    assert_array_equal(info.arrange(image), data.transpose(2, 0, 3, 4, 1))
    assert_array_equal(info.put_back(info.arrange(image)), image)
    assert cs.read_info("in.tif", axes="ttyxc").arrange(image).shape == (15, 6, 7, 2)
    with pytest.raises(ValueError, match="should have"):
        info.put_back(image)


@pytest.mark.parametrize(
    ("shape", "extras", "axes"),
    [
        ((3, 6, 7), None, "QYX"),
        ((6, 7, 2), ["unassalpha"], "YXC"),
        ((6, 7, 2), ["unspecified"], "YXC"),
        ((5, 6, 7, 4), ["unspecified"] * 3, "QYXC"),
    ],
)
def test_a_plain_tiff_without_named_axes(pixels, shape, extras, axes):
    options = {"photometric": "minisblack", "planarconfig": extras and "contig", "extrasamples": extras}
    tifffile.imwrite("in.tif", data := pixels(shape), **options)
    info = cs.read_info("in.tif")
    assert (info.axes, info.alpha, info.spacing) == (axes, extras == ["unassalpha"], {})
    assert_array_equal(cs.read_image("in.tif"), data, strict=True)
    with copied() as file:
        assert_array_equal(file.asarray(), data, strict=True)


def changed(tags, **options):
    tifffile.imwrite("a.tif", np.ones((32, 32), np.uint16), metadata=None, **options)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for tag, value in tags.items():
            file.pages[0].tags[tag].overwrite(value)


def ome(size_z=1, size_x=32, count=1):
    return (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0"><Pixels ID="Pixels:0" '
        f'DimensionOrder="XYZCT" Type="uint16" SizeX="{size_x}" SizeY="32" SizeZ="{size_z}" SizeC="1" SizeT="1">'
        f'<TiffData IFD="0" PlaneCount="{count}"/></Pixels></Image></OME>'
    )


ZIPPED = {"compression": "zlib"}


@pytest.mark.parametrize(
    ("tags", "options", "cause"),
    [
        ({"ImageLength": 320}, ZIPPED | {"tile": (16, 16)}, "36 of the 40 tiles"),
        ({"TileByteCounts": (512, 0, 512, 512)}, {"tile": (16, 16)}, "1 of the 4 tiles"),
        ({"ImageLength": 64}, ZIPPED | {"rowsperstrip": 8}, "4 of the 8 strips"),
        ({"ImageLength": 64}, {}, "cut off"),
        ({"TileWidth": 2**17, "TileLength": 2**17}, ZIPPED | {"tile": (32, 32)}, "far too large"),
        (dict.fromkeys(("ImageWidth", "ImageLength", "RowsPerStrip"), 22_000), ZIPPED, "cannot hold"),
        ({}, {"description": ome(size_z=2_000_000_000)}, "claims 2,000,000,000 planes"),
        ({}, {"description": ome(size_x=10**12)}, "claims"),
        ({}, {"description": ome(count=2_000_000_000)}, "claims"),
        ({}, {"description": ome(size_z=400_000)}, "claims"),
        ({}, {"description": ome(size_z=40)}, "planes of the stack are missing"),
        ({}, ZIPPED | {"description": "ImageJ=1.11a\nimages=400000\nslices=400000\n"}, "cut off"),
    ],
)
def test_what_a_file_claims_and_lacks_is_refused_at_once(tags, options, cause):
    changed(tags, **options)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            cs.read_image("a.tif")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_tile_may_overhang_its_image():
    changed({}, tile=(1024, 1024), **ZIPPED)
    assert_array_equal(cs.read_image("a.tif"), np.ones((32, 32)))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 7)])
def test_imagej_inverted_table_is_only_a_way_to_look(pixels, shape, dtype):
    description = f"ImageJ=1.54f\nimages={len(shape) * 4 - 7}\nslices={len(shape) * 4 - 7}\nmin=0.0\nmax=300.0\n"
    data = pixels(shape, dtype)
    tifffile.imwrite("in.tif", data, photometric="miniswhite", description=description, metadata=None, byteorder=">")
    assert_array_equal(cs.read_image("in.tif"), data)
    cs.write_image("out.tif", data, like="in.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert (file.pages[0].photometric.name, file.imagej_metadata["max"]) == ("MINISWHITE", 300)
        assert_array_equal(file.asarray(), data)


def test_imagej_inverted_table_stored_as_a_palette(pixels):
    table = np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 256, (3, 1))
    tifffile.imwrite("in.tif", data := pixels((6, 7)), imagej=True, colormap=table)
    with copied() as file:
        assert_array_equal(file.asarray(), data)
        assert_array_equal(file.pages[0].colormap, table)


GEO = [(33550, "d", 3, (10, 10, 0)), (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)), (34737, "s", 0, "WGS 84|")]
UNKNOWN = [
    (65001, "2i", 2, (-1, 3, 5, 7)),
    (65002, "s", 0, "µm".encode()),
    (65003, 7, 3, b"\0\1\2"),
    (65004, "f", 1, 2),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"bigtiff": True, "byteorder": ">", "tile": (16, 16)}])
@pytest.mark.parametrize("shape", [(6, 7), (5, 6, 7)])
def test_tags_are_carried_whether_known_or_not(pixels, shape, options):
    words = {"description": "Zürich, 5 µm".encode(), "software": "Scan 2"}
    tifffile.imwrite("in.tif", pixels(shape), extratags=[(*tag, True) for tag in GEO + UNKNOWN], **words, **options)
    with tifffile.TiffFile("in.tif") as source, copied() as file:
        assert (file.is_geotiff, file.series[0].shape) == (True, shape)
        for code in (270, 305, *(tag[0] for tag in GEO + UNKNOWN)):
            old, new = source.pages[0].tags[code], file.pages[0].tags[code]
            assert (new.dtype, new.value) == (old.dtype, old.value)


def test_what_another_format_cannot_hold_is_named_once(pixels):
    tifffile.imwrite("in.tif", data := pixels((6, 7)), extratags=GEO)
    with pytest.warns(UserWarning, match="without the GeoTIFF tags$") as caught:
        cs.write_image("out.png", data, like="in.tif")
    assert len(caught) == 1


WRITERS = {
    "ImageJ": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "OME": {"ome": True, "metadata": {"axes": "ZYX"}},
    "shaped": {},
    "shaped, under one page": {"truncate": True},
    "compressed BigTIFF": {"bigtiff": True, "byteorder": ">", **ZIPPED},
    "plain": {"metadata": None},
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_cut_off_stack_is_refused_with_logging_off(pixels, writer):
    tifffile.imwrite("a.tif", data := pixels((5, 12, 12), np.uint16), **WRITERS[writer])
    whole = Path("a.tif").read_bytes()
    logging.disable()
    try:
        assert_array_equal(cs.read_image("a.tif"), data)
        for length in range(8, len(whole) - 20, 37):  # The last bytes may be padding.
            Path("a.tif").write_bytes(whole[:length])
            with pytest.raises(ValueError, match="cut off"):
                cs.read_image("a.tif")
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("description", ['{"shape": [9, 12, 12]}', "ImageJ=1.54f\nimages=9\nslices=9\n"])
@pytest.mark.parametrize("options", [{}, ZIPPED])
def test_a_stack_whose_writer_stopped_early(pixels, description, options):
    tifffile.imwrite("a.tif", pixels((5, 12, 12)), description=description, metadata=None, **options)
    with pytest.raises(ValueError, match="cut off"):
        cs.read_image("a.tif")
