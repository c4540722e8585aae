import numpy as np
import pytest
from skimage import data


def _reduced(image):
    """Half the size, which also averages the photograph's own noise away."""
    halves = image.reshape(image.shape[0] // 2, 2, image.shape[1] // 2, 2, -1).mean(axis=(1, 3)).squeeze()
    halves.flags.writeable = False
    return halves


@pytest.fixture(scope="session")
def camera():
    return _reduced(data.camera())


@pytest.fixture(scope="session")
def sharp(camera):
    return camera[30:126, 70:180]


@pytest.fixture(scope="session")
def colour():
    return _reduced(data.astronaut())[10:106, 60:170]


@pytest.fixture(scope="session")
def lopsided():
    """An even-sized kernel with no symmetry, which shows any flip or shift."""
    kernel = np.array([[9, 1, 0, 0], [4, 2, 0, 0], [0, 3, 1, 0], [0, 0, 2, 5]], float)
    return kernel / kernel.sum()
