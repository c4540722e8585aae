import io
import sys

import numpy as np
import pytest

import csrecover as cs
from csrecover.monotone import _monitor


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [(Terminal, None, True), (io.StringIO, None, False), (Terminal, False, False), (io.StringIO, True, True)],
)
def test_bar_shows_in_terminals_and_not_in_pipes(monkeypatch, stream, progress, shown):
    monkeypatch.setattr(_monitor, "_BAR_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    A, b, _ = cs.datasets.spikes(128, 64, 5)
    cs.recover(A, b, lam=0.01, progress=progress)
    assert ("dppm" in sys.stderr.getvalue()) == shown


def test_interrupt_passes_through():
    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cs.recover(np.eye(3), [1, 2, 3], lam=0.1, callback=interrupt)


@pytest.mark.parametrize("method", ["dppm", "dppm-orthant", "spg"])
def test_the_bar_bears_the_name_of_the_method(capsys, method):
    image = cs.datasets.image("camera", 16)
    cs.deblur(image, cs.psf.box(3), noise=5, model="synthesis", method=method, progress=True)
    assert f"\r{method}: " in capsys.readouterr().err
