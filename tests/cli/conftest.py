import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import csrecover as cs
from csrecover.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Runs a command, given as words that spaces separate, and checks its exit status."""

    def call(command, status=0):
        result = Run(main(command.split()), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return call


@pytest.fixture
def refused(run):
    """Checks that a command ends with status 2 and one line, and changes no file. Returns the line."""

    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def call(command):
        before = files()
        result = run(command, 2)
        assert (result.out, len(result.err.splitlines())) == ("", 1)
        assert files() == before
        return result.err

    return call


@pytest.fixture
def photo():
    """Writes sharp.png and blurred.png, for the blur disk:2, and returns their pixels."""
    sharp = cs.datasets.image("camera", 48)
    blurred = np.rint(cs.blur(sharp, cs.psf.disk(2), noise=1, seed=0)).clip(0, 255).astype(np.uint8)
    cs.write_image("sharp.png", sharp)
    cs.write_image("blurred.png", blurred)
    return sharp, blurred


@pytest.fixture
def problem():
    """Writes A.npy, b.csv and x.csv, and returns their arrays."""
    arrays = cs.datasets.spikes(n=64, m=32, k=4, noise=0.001)
    for name, array in zip(("A.npy", "b.csv", "x.csv"), arrays, strict=True):
        cs.write_array(name, array)
    return arrays
