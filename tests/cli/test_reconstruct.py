import numpy as np
import pytest
from PIL import Image

import csrecover as cs

TRUTH = cs.datasets.image("camera", 32)
SPECIMEN = TRUTH * (np.hypot(*np.indices((32, 32)) - 16) < 13)
MASK = cs.operators.variable_density(TRUTH.shape, 0.5, seed=0)


@pytest.fixture
def masks():
    A = np.random.default_rng(0).integers(0, 2, (450, TRUTH.size), dtype=np.uint8)
    np.save("A.npy", A)
    cs.write_array("b.csv", A @ TRUTH.ravel().astype(float))
    cs.write_image("truth.png", TRUTH)
    return A


def test_the_report_scores_what_was_saved(run, masks):
    command = "reconstruct A.npy b.csv --shape 32,32 -o x.npy --reference truth.png --picture p.png --json"
    (record,) = run(command).records
    assert record["psnr"] == pytest.approx(cs.psnr(TRUTH, np.load("x.npy")))
    assert record["psnr"] > 25
    with Image.open("p.png") as picture:
        assert picture.width > 500


def test_colour_from_columns(run, masks):
    colour = cs.datasets.image("astronaut", 32)
    np.save("c.npy", masks @ colour.reshape(-1, 3).astype(float))
    assert "3 channels" in run("reconstruct A.npy c.npy --shape 32,32 --model tv --depth 8 -o x.png").out
    assert cs.psnr(colour, cs.read_image("x.png")) > 18


@pytest.mark.parametrize("picture", [TRUTH, SPECIMEN], ids=["photo", "specimen"])
@pytest.mark.parametrize(
    ("before", "after"), [(np.asarray, np.asarray), (np.asarray, np.fft.fftshift), (np.fft.ifftshift, np.fft.fftshift)]
)
def test_every_convention_of_kspace_gives_the_same_picture(run, picture, before, after):
    np.save("k.npy", after(np.fft.fft2(before(picture), norm="ortho") * MASK))
    run("reconstruct --fourier k.npy --real -o x.npy")
    assert cs.psnr(picture, np.load("x.npy"), 255) > 27


def test_a_mask_picks_or_places_the_samples(run):
    spectrum = np.fft.fft2(TRUTH, norm="ortho")
    cs.write_image("mask.png", MASK)
    for name, array in (("whole", spectrum), ("some", spectrum[MASK])):
        np.save(f"{name}.npy", array)
        assert "50.0% sampled" in run(f"reconstruct --fourier {name}.npy --mask mask.png --real -o {name}-x.npy").out
    np.testing.assert_array_equal(np.load("whole-x.npy"), np.load("some-x.npy"))


@pytest.mark.parametrize(("axis", "name"), [(0, "first"), (-1, "last")])
def test_coils_on_either_end(run, axis, name):
    turns = np.linspace(0.2, 1.3, 32)
    maps = np.array([np.cos(turns), 1j * np.sin(turns)])[:, None]
    np.save("k.npy", np.moveaxis(np.fft.fft2(maps * TRUTH, norm="ortho") * MASK, 0, axis))
    report = run("reconstruct --fourier k.npy --depth 8 -o x.png").out
    assert f"2 coils on the {name} axis" in report
    assert "modulus" in report
    assert cs.psnr(TRUTH, cs.read_image("x.png")) > 25


def test_data_from_another_matrix_give_a_warning(run, masks):
    np.save("other.npy", masks[::-1])
    assert "belong together" in run("reconstruct other.npy b.csv --shape 32,32 -o x.npy").err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("A.npy b.csv -o x.png", "--shape"),
        ("A.npy b.csv --shape 30,30 -o x.png", "1024 columns"),
        ("A.npy b.csv --shape 32,32 -o truth.png", "exists"),
        ("A.npy b.csv --shape 1024 -o x.png", "holds images"),
        ("A.npy b.csv --shape 32,32 --mask truth.png -o x.png", "needs --fourier"),
        ("A.npy b.csv --shape 16,64 --reference truth.png -o x.png", "the reference is 32×32"),
        ("A.npy --fourier A.npy -o x.png", "one or the other"),
        ("--fourier A.npy --mask truth.png -o x.png", "the mask is 32×32"),
    ],
)
def test_bad_input(refused, masks, arguments, cause):
    assert cause in refused(f"reconstruct {arguments}")
