import numpy as np
import pytest
from scipy import ndimage

from csrecover import psf


def test_gaussian_is_scipys_filter():
    image = np.random.default_rng(0).random((20, 24, 9))
    for sigma in (1.6, (0.4, 2, 0)):
        expected = ndimage.gaussian_filter(image, sigma, mode="wrap")
        np.testing.assert_allclose(ndimage.convolve(image, psf.gaussian(sigma, ndim=3), mode="wrap"), expected)


def test_box():
    np.testing.assert_array_equal(psf.box(2), np.full((2, 2), 0.25))
    np.testing.assert_array_equal(psf.box((1, 4)), np.full((1, 4), 0.25))
    assert psf.box(5, ndim=1).shape == (5,)


@pytest.mark.parametrize("radius", [0.2, 0.6, 1, 2.5, 4.3])
def test_disk_holds_the_area_of_each_pixel(radius):
    kernel = psf.disk(radius)
    side, fine = len(kernel), 200
    places = (np.arange(side * fine) + 0.5) / fine - side / 2
    area = (np.hypot(places[:, None], places) <= radius).reshape(side, fine, side, fine).sum(axis=(1, 3))
    np.testing.assert_allclose(kernel, area / area.sum(), atol=1e-3 * kernel.max())


def test_motion_along_the_axes():
    np.testing.assert_allclose(psf.motion(9), np.full((1, 9), 1 / 9))
    np.testing.assert_allclose(psf.motion(4, -90), np.array([[1, 2, 2, 2, 1]]).T / 8)
    np.testing.assert_allclose(psf.motion(3 * 2**0.5, 45), np.eye(3)[::-1] / 3, atol=1e-12)  # up and to the right


@pytest.mark.parametrize("angle", [10, 30, 77, 135, -20, 400])
def test_motion_is_a_centred_line_of_that_length_and_angle(angle):
    kernel = psf.motion(41, angle)
    np.testing.assert_allclose(kernel, kernel[::-1, ::-1], atol=1e-12)
    rows, columns = np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2
    along = columns * np.cos(np.radians(angle)) - rows * np.sin(np.radians(angle))
    assert np.sum(kernel * along**2) == pytest.approx(41**2 / 12, rel=0.01)


def test_prepare_finds_an_off_centre_spot_on_a_noisy_background():
    true = psf.gaussian((1.5, 2.5))
    frame = np.random.default_rng(0).normal(100, 2, (128, 160))
    frame[20:33, 90:111] += 50_000 * true
    frame[100, 10] += 3000  # a hot pixel, brighter than the spot
    kernel = psf.prepare(frame)
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    assert max(kernel.shape) < 30
    point = np.pad([[1.0]], 20)
    assert np.abs(ndimage.convolve(point, kernel) - ndimage.convolve(point, true)).sum() < 0.02


def test_prepare_keeps_a_clean_kernel():
    np.testing.assert_allclose(psf.prepare(np.pad(7 * psf.disk(3), ((2, 9), (5, 1)))), psf.disk(3))
    np.testing.assert_allclose(psf.prepare(np.ones((3, 3)), background=0), psf.box(3))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: psf.gaussian(1e9), "sigma is too large"),
        (lambda: psf.gaussian(1e308), "sigma is too large"),
        (lambda: psf.box(10**400), "size is too large"),
        (lambda: psf.disk(1e5), "radius is too large"),
        (lambda: psf.motion(1e7, 30), "length is too large"),
        (lambda: psf.gaussian(-1), "sigma must be nonnegative"),
        (lambda: psf.gaussian(1, ndim=4), "ndim asks for 4 axes"),
        (lambda: psf.box(0), "size must be at least 1"),
        (lambda: psf.motion(5, np.nan), "angle must be finite"),
        (lambda: psf.prepare(np.ones((9, 9))), "no spot"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("zoom", [0.4, 1.5, (0.5, 2)])
def test_zoom_scales_the_width(zoom):
    kernel = psf.prepare(np.pad(psf.gaussian(4), 3), zoom=zoom)
    places = np.indices(kernel.shape) - (np.array(kernel.shape) // 2)[:, None, None]
    assert kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose((places * kernel).sum(axis=(1, 2)), 0, atol=1e-3)
    np.testing.assert_allclose(np.sqrt((places**2 * kernel).sum(axis=(1, 2))), 4 * np.broadcast_to(zoom, 2), rtol=0.02)


@pytest.mark.parametrize("zoom", [0, -1, (1, 2, 3), 1e6])
def test_a_bad_zoom_is_refused(zoom):
    with pytest.raises(ValueError, match="zoom"):
        psf.prepare(psf.gaussian(2), zoom=zoom)


def test_gaussian_of_a_given_size_is_that_of_fspecial():
    line = np.exp(-(np.arange(-4, 5) ** 2) / 32)
    np.testing.assert_allclose(psf.gaussian(4, size=9), np.outer(line, line) / line.sum() ** 2)
    np.testing.assert_allclose(psf.gaussian(1e-3, 1, size=4), [0, 0.5, 0.5, 0])
    np.testing.assert_array_equal(psf.gaussian(0, 1, size=4), [0, 0, 1, 0])
    assert psf.gaussian(2, size=(3, 5, 7)).shape == psf.gaussian((1, 2, 3), size=(3, 5, 7)).shape == (3, 5, 7)
    assert psf.gaussian((1, 2, 3), size=5).shape == (5, 5, 5)
    with pytest.raises(ValueError, match="sigma is for 2 axes, but size is for 3"):
        psf.gaussian((1, 2), size=(3, 3, 3))
    with pytest.raises(ValueError, match="size must be at least 1"):
        psf.gaussian(1, size=0)
