import numpy as np
import pytest

from csrecover import datasets


def test_spikes_has_orthonormal_rows_unit_spikes_and_the_stated_noise():
    A, b, x = datasets.spikes(n=600, m=400, k=25, noise=0.05)
    np.testing.assert_allclose(A @ A.T, np.eye(400), atol=1e-12)
    assert np.count_nonzero(x) == 25
    assert set(x) == {-1, 0, 1}
    assert np.std(b - A @ x) == pytest.approx(0.05, rel=0.15)


def test_spikes_follows_its_seed():
    first, again, other = (datasets.spikes(32, 16, 3, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.b, again.b)
    assert not np.allclose(first.b, other.b)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"n": 8, "m": 9, "k": 1}, "m must be"), ({"n": 8, "m": 4, "k": 9}, "k must be"), ({"noise": -1}, "noise")],
)
def test_spikes_refuses_impossible_problems(options, cause):
    with pytest.raises(ValueError, match=cause):
        datasets.spikes(**options)


def test_ecg_is_a_float_signal():
    signal = datasets.ecg()
    assert (signal.shape, signal.dtype) == ((1024,), float)


@pytest.mark.parametrize("name", datasets._IMAGES)
def test_every_image_loads_as_bytes_and_reduces_to_a_square(name):
    whole, small = datasets.image(name), datasets.image(name, 50)
    assert whole.dtype == small.dtype == np.uint8
    assert whole.max() > 150
    assert small.shape == (50, 50, *whole.shape[2:])


def test_reduction_averages_blocks():
    blocks = datasets.image("camera").reshape(256, 2, 256, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(datasets.image("camera", 256), blocks, atol=0.5)


def test_image_refuses_unknown_names_and_enlarging():
    with pytest.raises(ValueError, match="choose from"):
        datasets.image("kitten")
    with pytest.raises(ValueError, match="at most 512"):
        datasets.image("camera", 513)
