import numpy as np
import pytest
from skimage import data, metrics

import csrecover as cs
from csrecover.metrics import peak


@pytest.fixture
def pair():
    sharp = data.camera()[100:180, 200:290]
    noisy = np.clip(sharp + np.random.default_rng(0).normal(0, 9, sharp.shape), 0, 255).astype(np.uint8)
    return sharp, noisy


def test_snr_and_isnr_by_hand():
    assert cs.snr([3, 4], [3, 3.5]) == pytest.approx(20)
    assert cs.snr([3 + 4j], [3 + 4.05j]) == pytest.approx(40)
    assert cs.isnr([0, 0], [3, 4], [0.3, 0.4]) == pytest.approx(20)


def test_exact_and_empty_cases():
    assert cs.snr([1, 2], [1, 2]) == cs.psnr([1, 2], [1, 2]) == cs.isnr([1], [2], [1]) == np.inf
    assert cs.snr([0, 0], [1, 0]) == -np.inf
    assert cs.isnr([1], [1], [1]) == 0
    assert cs.ssim(np.zeros((4, 4)), np.zeros((4, 4))) == 1


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_snr_survives_extreme_units(scale):
    assert cs.snr(scale * np.array([3, 4]), scale * np.array([3, 3.5])) == pytest.approx(20)


def test_bytes_do_not_wrap():
    black, grey = np.zeros((8, 8), np.uint8), np.full((8, 8), 16, np.uint8)
    assert cs.psnr(black, grey) == cs.psnr(grey, black) == pytest.approx(24.05, abs=0.005)


@pytest.mark.parametrize("score", [cs.psnr, cs.ssim, cs.snr])
def test_one_pair_scores_the_same_in_every_type(pair, score):
    expected = score(*pair)
    for convert in (lambda x: x.astype(np.uint16) * 257, lambda x: x / 255, lambda x: x.astype(">f4"), np.int64):
        assert score(*map(convert, pair)) == pytest.approx(expected, rel=1e-9)


def test_a_slightly_negative_value_leaves_the_peak_at_one():
    reference = np.linspace(-0.001, 1, 50)
    assert peak(reference) == 1
    assert cs.psnr(reference, reference + 0.01) == pytest.approx(40)


@pytest.mark.parametrize(
    ("largest", "expected"), [(2e-4, 2e-4), (0.4, 1), (5, 5), (260, 255), (4000, 65535), (1e6, 1e6)]
)
def test_peak_of_floats(largest, expected):
    assert peak(np.array([0, largest], float)) == expected


def test_agrees_with_scikit_image(pair):
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    assert cs.psnr(*pair) == pytest.approx(metrics.peak_signal_noise_ratio(*pair))
    assert cs.ssim(*pair) == pytest.approx(metrics.structural_similarity(*pair, **options))
    colour = [np.stack([image, image[::-1], 255 - image], axis=-1) for image in pair]
    assert cs.ssim(*colour) == pytest.approx(metrics.structural_similarity(*colour, channel_axis=-1, **options))


def test_ssim_of_flat_pictures_is_the_brightness_term_in_any_shape():
    for shape in [(), (1,), (7,), (1, 30), (4, 4), (5, 20, 20), (20, 20, 2), (3, 6, 20, 3)]:
        assert cs.ssim(np.full(shape, 0.5), np.full(shape, 0.25)) == pytest.approx(0.2501 / 0.3126)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"estimate has shape \(3, 1\)"):
        cs.snr(np.ones(3), np.ones((3, 1)))
    with pytest.raises(ValueError, match="observed contains NaN"):
        cs.isnr([1], [np.nan], [1])
    with pytest.raises(ValueError, match="data_range must be positive"):
        cs.psnr([1], [2], data_range=0)
    with pytest.raises(TypeError, match="reference must be real"):
        cs.ssim([1j], [1j])
