"""OME-TIFF sets of several files, built from the specification's own examples of TiffData and BinaryOnly."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import csrecover as cs
from csrecover.cli import main

DATA = np.random.default_rng(0).integers(0, 9999, (3, 2, 16, 20)).astype(np.uint16)  # positions, times, rows, columns
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:{}">{}</OME>'


def write_set(file_of=lambda position, time: f"p{position}", holder=None, one_uuid=False, **options):
    """Only `holder` has the full description, if it is given."""
    planes, images = {}, ""
    for position in range(3):
        blocks = ""
        for time in range(2):
            pages = planes.setdefault(stem := file_of(position, time), [])
            link = f'<UUID FileName="{stem}.ome.tif">urn:{"p0" if one_uuid else stem}</UUID>'
            blocks += f'<TiffData FirstT="{time}" IFD="{len(pages)}" PlaneCount="1">{link}</TiffData>'
            pages.append(DATA[position, time])
        images += (
            f'<Image ID="Image:{position}" Name="well {position}"><Pixels ID="Pixels:{position}" Type="uint16" '
            f'DimensionOrder="XYCZT" SizeX="20" SizeY="16" SizeC="1" SizeZ="1" SizeT="2">{blocks}</Pixels></Image>'
        )
    if holder == "set.companion.ome":
        Path(holder).write_text(OME.format("set", images))
    for stem, pages in planes.items():
        body = images if holder in (None, f"{stem}.ome.tif") else f'<BinaryOnly MetadataFile="{holder}" UUID="urn:x"/>'
        xml = OME.format("p0" if one_uuid else stem, body)
        tifffile.imwrite(f"{stem}.ome.tif", np.stack(pages), description=xml, metadata=None, **options)


SETS = [
    {},
    {"compression": "zlib", "byteorder": ">"},
    {"one_uuid": True},
    {"holder": "p0.ome.tif"},
    {"holder": "set.companion.ome"},
]


@pytest.mark.parametrize("options", SETS, ids=str)
def test_each_file_gives_its_own_position(options):
    write_set(**options)
    for k in range(3):
        assert_array_equal(cs.read_image(f"p{k}.ome.tif"), DATA[k])
        assert_array_equal(cs.read_image(f"p2.ome.tif:{k + 1}"), DATA[k])
    cs.write_image("out.tif", DATA[1], like="p1.ome.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert [(series.name, series.axes) for series in file.series] == [("well 1", "TYX")]
        assert_array_equal(file.asarray(), DATA[1])


@pytest.mark.parametrize("options", SETS, ids=str)
def test_no_file_of_the_set_is_written_over(options, capsys):
    write_set(**options)
    before = Path("p0.ome.tif").read_bytes()
    with pytest.raises(ValueError, match="never overwritten"):
        cs.write_image("p0.ome.tif", DATA[1], like="p1.ome.tif", overwrite=True)
    assert main(["deblur", "p1.ome.tif", "--psf", "disk:1", "-o", "p0.ome.tif", "--overwrite"]) == 2
    assert "never overwritten" in capsys.readouterr().err
    assert Path("p0.ome.tif").read_bytes() == before


def test_a_file_that_was_renamed_and_taken_from_its_set():
    write_set()
    Path("alone").mkdir()
    assert_array_equal(cs.read_image(Path("p1.ome.tif").rename("alone/cells.tif")), DATA[1])
    with pytest.raises(ValueError, match=r"lie in p0\.ome\.tif"):
        cs.read_image("alone/cells.tif:1")


def test_no_pixels_stand_in_for_those_that_cannot_be_told_or_read():
    write_set(one_uuid=True)
    Path("p0.ome.tif").write_text("lost")
    with pytest.raises(ValueError, match=r"p0\.ome\.tif, which is cut off or damaged"):
        cs.read_image("p1.ome.tif:1")
    with pytest.raises(ValueError, match="original name"):
        cs.read_image(Path("p1.ome.tif").rename("cells.tif"))


def test_an_image_that_spans_files():
    write_set(lambda position, time: f"p{position}t{time}")
    assert_array_equal(cs.read_image("p1t1.ome.tif"), DATA[1])
    Path("p1t0.ome.tif").write_bytes(Path("p1t0.ome.tif").read_bytes()[:-9])
    with pytest.raises(ValueError, match="cut off"):
        cs.read_image("p1t1.ome.tif")
