"""The options for photographs, counts and measured kernels, and what the report says of flaws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import csrecover as cs

DISK = cs.psf.disk(2)
KERNELS = np.dstack([np.pad(k, (13 - len(k)) // 2) for k in map(cs.psf.gaussian, (1.5, 1.2, 1.0))])


@pytest.mark.parametrize(
    ("words", "psf", "options"),
    [
        ("--psf disk:2 --photo", DISK, {"photo": True}),
        ("--psf disk:2 --poisson --gain 0.2 --offset -5", DISK, {"poisson": True, "gain": 0.2, "offset": -5}),
        ("--psf each.npy --per-channel", KERNELS, {"per_channel": True}),
    ],
)
def test_blur_and_deblur_take_the_same_sensors(run, words, psf, options):
    np.save("each.npy", KERNELS)
    sharp = cs.datasets.image("astronaut", 48)
    cs.write_image("sharp.png", sharp)
    run(f"blur sharp.png -o b.npy --noise 1 {words}")
    b = cs.blur(sharp, psf, noise=1, seed=0, **options)
    assert_allclose(np.load("b.npy"), b, atol=1e-6)
    run(f"deblur b.npy -o x.npy {words}")
    assert_allclose(np.load("x.npy"), cs.deblur(b, psf, **options).image, atol=1e-3)


def test_a_bead_at_another_pixel_size(run, photo, refused):
    bead = 100 + 5000 * np.pad(cs.psf.gaussian(2), 4)
    np.save("bead.npy", bead)
    run("blur sharp.png -o b.npy --psf bead.npy --psf-zoom 0.5")
    assert_allclose(np.load("b.npy"), cs.blur(photo[0], cs.psf.prepare(bead, zoom=0.5)), atol=1e-6)
    assert "half" in refused("blur sharp.png -o c.npy --psf bead.npy --psf-zoom half")


def test_the_report_counts_defects(run, photo):
    b = photo[1].astype(float)
    b[[10, 30], [20, 8]] = 900
    np.save("hot.npy", b)
    assert run("deblur hot.npy --psf disk:2 -o x.npy --json").records[0]["defects"] == 2
    assert "2 hot or dead" in run("deblur hot.npy --psf disk:2 -o y.npy").out


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_a_cameras_file_gets_a_hint(run, photo, suffix):
    exif = Image.Exif()
    exif.update({271: "Acme", 272: "One"})  # make and model
    exif[0x8769] = {0x8827: 100}  # ISO speed
    Image.fromarray(photo[1]).save(
        f"shot.{suffix}", exif=exif.tobytes(), **({"quality": 98} if suffix == "jpg" else {})
    )
    command = "--psf disk:2 -o x.png --overwrite"
    assert "--photo" in "".join(run(f"deblur shot.{suffix} {command}")[1:])
    assert "--photo" not in "".join(run(f"deblur shot.{suffix} --photo {command}")[1:])
    assert "--photo" not in "".join(run(f"deblur blurred.png {command}")[1:])


def test_a_doubt_is_printed(run, photo):
    np.save("shifted.npy", np.pad(DISK, (6, 0)))
    assert "off centre" in "".join(run("deblur blurred.png --psf shifted.npy -o x.png")[1:])
