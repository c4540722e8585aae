import numpy as np
import pytest

import csrecover as cs


def test_recovery_draws_the_spikes_and_the_score():
    A, b, x = cs.datasets.spikes(128, 64, 5)
    result = cs.recover(A, b, lam=0.02)
    signal, convergence = result.plot(x).axes
    assert f"{cs.snr(x, result.x):.1f} dB" in signal.get_title("left")
    np.testing.assert_array_equal(signal.lines[0].get_xdata(), np.flatnonzero(x))
    np.testing.assert_array_equal(convergence.lines[0].get_xdata(), result.history["nprod"])
    assert len(cs.recover(A, np.c_[b, 1j * b], lam=0.02).plot().axes) == 3
    assert cs.recover(A, b, shape=(8, 16)).plot().axes[0].images[0].get_array().shape == (8, 16)


def test_path_and_monotone_plots():
    A, b, _ = cs.datasets.spikes(128, 64, 5)
    path = cs.recover_path(A, b, [0.1, 0.05])
    np.testing.assert_array_equal(path.plot().axes[2].lines[0].get_ydata(), path.residual[::-1])
    result = cs.solve_monotone(np.tanh, [1.0, 2])
    np.testing.assert_array_equal(result.plot().axes[0].lines[0].get_xdata(), result.history["nfev"])


@pytest.mark.parametrize(
    ("shape", "drawn"),
    [
        ((33, 47), (33, 47)),
        ((33, 47, 3), (33, 47, 3)),
        ((33, 47, 4), (33, 47, 3)),
        ((33, 47, 2), (33, 47, 3)),
        ((6, 33, 47), (33, 47)),
    ],
)
def test_restoration_of_each_kind_of_picture(shape, drawn):
    truth = np.random.default_rng(0).random(shape)
    panels = cs.plot.restoration(truth + 0.1, truth + 0.01, truth).axes
    assert [axes.get_title() for axes in panels[:3]] == ["blurred, PSNR 20.0 dB", "restored, PSNR 40.0 dB", "truth"]
    assert panels[1].images[0].get_array().shape == drawn
    assert panels[4].images[0].get_array().shape[:2] == (16, 16)


def test_restoration_of_a_signal_and_of_a_blank():
    assert len(cs.plot.restoration(np.ones(50), np.ones(50)).axes[0].lines) == 2
    assert not cs.plot.restoration(np.zeros((9, 9)), np.zeros((9, 9))).axes[1].images[0].get_array().any()


def test_profile_counts_wins_and_failures():
    first, second = cs.plot.profiles({"cost": {"a": [1, 4, np.inf], "b": [2, 1, 5]}}).axes[0].lines
    np.testing.assert_allclose(first.get_xydata()[1:-1], [[1, 1 / 3], [4, 2 / 3]])
    assert second.get_ydata()[-1] == 1


@pytest.mark.parametrize("count", [2, 4, 6])
def test_every_channel_is_shown_and_alpha_is_not(count):
    def shown(before, after):
        return cs.plot.restoration(before, after, zoom=False, channels=True).axes[1].images[0].get_array()

    spots = np.zeros((12, 12, count))
    spots[range(count), 0, range(count)] = 1
    tints = shown(spots / 2, spots)[:count, 0]
    assert tints.any(axis=1).all()
    assert len(np.unique(tints, axis=0)) == count
    if count < 6:
        assert not shown(np.dstack([spots[..., :-1] / 2, spots[..., -1]]), spots)[count - 1].any()
