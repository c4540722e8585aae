import copy
import pickle

import numpy as np
import pytest
import pywt
from scipy import fft, linalg, ndimage
from scipy.sparse.linalg import LinearOperator
from skimage import transform

from csrecover import operators

SHAPES = [(16,), (1001,), (33, 47), (8, 12), (5, 6, 7), (1, 9)]


def draw(shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_adjoint(shape):
    n, kernel = int(np.prod(shape)), draw((4,) * len(shape))
    for A in (
        operators.gaussian(5, n),
        operators.bernoulli(5, n),
        operators.sampling(shape, n // 2),
        operators.partial_dct(shape, n // 2),
        operators.partial_fourier(shape, n // 2),
        operators.partial_hadamard(2 ** n.bit_length(), n),
        operators.dct(shape),
        *(operators.wavelet(shape, name) for name in ("haar", "db4", "sym8", "coif2")),
        *(operators.convolution(shape, kernel, boundary=border) for border in ("periodic", "reflect", "zero")),
        operators.convolution(shape, kernel * (1 + 2j), boundary="reflect"),
    ):
        assert isinstance(A, LinearOperator)
        assert operators.adjoint_test(A) < 1e-13
        assert operators.adjoint_test(A.H) < 1e-13


@pytest.mark.parametrize("shape", SHAPES)
def test_subsampled_transforms(shape):
    x, mask = draw(shape), np.arange(np.prod(shape)).reshape(shape) % 3 == 0
    for make, full in (
        (operators.sampling, x),
        (operators.partial_dct, fft.dctn(x, norm="ortho")),
        (operators.partial_fourier, np.fft.fftn(x, norm="ortho")),
    ):
        for keep in (mask, mask.astype(int), np.flatnonzero(mask)):
            np.testing.assert_allclose(make(shape, keep) @ x.ravel(), full[mask], atol=1e-12)
        A = make(shape, 4, seed=1)
        np.testing.assert_allclose(A @ np.c_[x.ravel(), 2 * x.ravel()], np.outer(full.flat[A.indices], [1, 2]))


@pytest.mark.parametrize("n", [1, 2, 32, 256, 2048])
def test_hadamard(n):
    x = draw(n)
    np.testing.assert_allclose(operators.partial_hadamard(n, n) @ x, linalg.hadamard(n) @ x / np.sqrt(n), atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("side", [3, 4])
@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect"), ("zero", "constant")])
def test_convolution_is_ndimages(shape, side, boundary, mode):
    x, kernel = draw(shape), draw((side,) * len(shape)) + 1
    result = operators.convolution(shape, kernel, boundary=boundary) @ x.ravel()
    np.testing.assert_allclose(result, ndimage.convolve(x, kernel, mode=mode).ravel(), atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_wavelets_are_tight(shape):
    W, x = operators.wavelet(shape, "db3"), draw(shape).ravel()
    np.testing.assert_allclose(W @ (W.H @ x), x, atol=1e-10)


def test_wavelet_layout_is_pywavelets():
    x = draw((32, 48))
    expected = pywt.coeffs_to_array(pywt.wavedec2(x, "db2", "periodization", 3))[0]
    np.testing.assert_allclose(operators.wavelet(x.shape, "db2", 3).H @ x.ravel(), expected.ravel(), atol=1e-12)


def test_random_matrices_and_masks():
    A = operators.gaussian(20, 50, orthonormal=True, seed=0).A
    np.testing.assert_allclose(A @ A.T, np.eye(20), atol=1e-12)
    assert set(np.unique(operators.bernoulli(4, 50, seed=0).A)) == {-0.5, 0.5}
    assert np.linalg.norm(operators.gaussian(400, 50, seed=0).A, axis=0).mean() == pytest.approx(1, abs=0.02)
    mask = operators.variable_density((40, 50), 0.25, seed=0)
    assert mask.sum() == 500
    assert mask[:3, :3].mean() > 3 * mask[15:25, 20:30].mean()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: operators.wavelet(64, "dmey"), "'dmey' is not orthonormal"),
        (lambda: operators.wavelet(64, "bior2.2"), "'bior2.2' is not orthonormal"),
        (lambda: operators.wavelet(64, "db2", 30), "level must be at most"),
        (lambda: operators.partial_hadamard(12, 3), "power of 2"),
        (lambda: operators.sampling(5, 6), "6 of only 5"),
        (lambda: operators.sampling(5, [1, 5]), "indices from 0 to 4"),
        (lambda: operators.sampling((2, 3), np.ones((3, 2), dtype=bool)), "mask of shape"),
        (lambda: operators.dct(0), "shape must be at least 1"),
        (lambda: operators.convolution((4, 4), [1, 2]), "kernel has 1 axes"),
        (lambda: operators.gaussian(5, 3, orthonormal=True), "m ≤ n"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("shape", [(12,), (10, 14), (4, 6, 8)])
def test_the_adjoints_of_the_picture_operators(shape):
    ndim = len(shape)
    maps = [
        operators.block_sensing(shape, draw((5, 3**ndim))),
        operators.block_sensing(shape, draw((2, 2**ndim)) * (1 + 2j), block=2),
        operators.downsampling(shape, 2),
        operators.downsampling(shape, (2, *[1] * (ndim - 1)), kernel=draw((3,) * ndim)),
        operators.coil_fourier(draw((3, *shape)) + 1j, 9, seed=0),
    ]
    for A in maps + ([operators.projections(shape, [0, 17, 45, 90, 200])] if ndim > 1 else []):
        assert operators.adjoint_test(A) < 1e-13
        assert operators.adjoint_test(A.H) < 1e-13


def test_block_sensing_measures_each_block():
    x, phi = draw((7, 9)), draw((4, 15))
    padded = np.pad(x, ((0, 2), (0, 1)))
    expected = [phi @ padded[i : i + 3, j : j + 5].ravel() for i in (0, 3, 6) for j in (0, 5)]
    np.testing.assert_allclose(operators.block_sensing(x.shape, phi, block=(3, 5)) @ x.ravel(), np.ravel(expected))


def test_downsampling_is_a_local_mean():
    x, kernel = draw((12, 10)), draw((3, 4))
    expected = transform.downscale_local_mean(ndimage.convolve(x, kernel), (3, 2))
    np.testing.assert_allclose(operators.downsampling(x.shape, (3, 2), kernel=kernel) @ x.ravel(), expected.ravel())


@pytest.mark.parametrize("shape", [(20, 20), (17, 26), (9, 4)])
def test_projections_are_scikit_images(shape):
    x, angles = draw(shape), [0, 10, 45, 90, 133.3, 180, -20]
    x[0, 0] = 0  # scikit-image's padding may cut this corner off.
    A = operators.projections(shape, angles)
    np.testing.assert_allclose((A @ x.ravel()).reshape(A.dimsd), transform.radon(x, angles, circle=False), atol=1e-11)


def test_projections_of_a_circle():
    x = draw((21, 21)) * (np.hypot(*np.indices((21, 21)) - 10) < 9)
    expected = transform.radon(x, np.arange(6) * 30)
    np.testing.assert_allclose(
        operators.projections(x.shape, 6, detectors=21) @ x.ravel(), expected.ravel(), atol=1e-11
    )


def test_coil_maps_find_smooth_sensitivities():
    waves = np.exp(2j * np.pi * np.arange(48) / 48)
    maps = np.array([np.outer(2 + waves, 3 + waves), np.outer(3 - waves, 2 + 1j * waves)])
    maps /= np.linalg.norm(maps, axis=0)
    mask = operators.variable_density((48, 48), 0.4, seed=0)
    kspace = np.fft.fft2(maps, norm="ortho") * mask
    np.testing.assert_allclose(operators.coil_maps(kspace), maps, atol=0.04)
    np.testing.assert_allclose(
        operators.coil_fourier(maps, mask) @ np.ones(48 * 48), kspace[:, mask].ravel(), atol=1e-12
    )
    with pytest.raises(ValueError, match="ifftshift"):
        operators.coil_maps(np.fft.fftshift(kspace, (1, 2)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: operators.block_sensing((8, 8), np.ones((2, 15))), r"15 columns, but a block of \(4, 4\)"),
        (lambda: operators.downsampling((9, 8), 2), "not a multiple"),
        (lambda: operators.downsampling((8, 8), (2, 2, 2)), "3 entries"),
        (lambda: operators.projections(8, 4), "2 axes"),
        (lambda: operators.coil_fourier(np.ones(4), 2), "axis for the coils"),
    ],
)
def test_bad_picture_operators_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


ARGUMENTS = {
    "bernoulli": lambda: ((5, 64), {}),
    "gaussian": lambda: ((5, 64), {"orthonormal": True}),
    "block_sensing": lambda: (((7, 9), draw((3, 8))), {"block": (2, 4)}),
    "coil_fourier": lambda: ((1j * draw((2, 8, 8)), 20), {}),
    "convolution": lambda: (((8, 8), draw((3, 2))), {"boundary": "reflect"}),
    "dct": lambda: (((8, 8),), {}),
    "downsampling": lambda: (((8, 8), (2, 4)), {"kernel": draw((3, 3))}),
    "partial_dct": lambda: (((8, 8), 20), {}),
    "partial_fourier": lambda: (((8, 8), draw((8, 8)) > 0), {}),
    "partial_hadamard": lambda: ((2, np.array([1, 0])), {}),
    "projections": lambda: (((8, 8), np.array([10.0, 75])), {"detectors": 9}),
    "sampling": lambda: ((64, 1), {}),
    "wavelet": lambda: (((9, 8), "sym4", 2), {}),
}


@pytest.mark.parametrize("name", sorted(set(operators.__all__) - {"adjoint_test", "coil_maps", "variable_density"}))
def test_every_operator_pickles(name):
    """Random draws have no seed here, and the arrays that were passed are changed afterwards."""
    arguments, options = ARGUMENTS[name]()
    made = getattr(operators, name)(*arguments, **options)
    made.note = "kept"
    for argument in (*arguments, *options.values()):
        if isinstance(argument, np.ndarray):
            argument.fill(0)
    for A in (made, made.H, made.T, 2 * made.H @ made):
        for twin in (pickle.loads(pickle.dumps(A)), copy.deepcopy(A)):
            np.testing.assert_array_equal(twin @ draw(A.shape[1]), A @ draw(A.shape[1]))
            np.testing.assert_array_equal(twin.H @ draw(A.shape[0]), A.H @ draw(A.shape[0]))
    assert pickle.loads(pickle.dumps(made)).note == "kept"


@pytest.mark.parametrize("name", ["sampling", "partial_dct", "partial_fourier", "partial_hadamard", "coil_fourier"])
def test_a_place_may_be_measured_twice(name):
    first = np.arange(16.0).reshape(2, 8) if name == "coil_fourier" else 8
    twice, once = (getattr(operators, name)(first, keep) for keep in ([5, 2, 5], [5, 2]))
    matrix = twice @ np.eye(8)
    np.testing.assert_allclose(matrix.reshape(-1, 3, 8), (once @ np.eye(8)).reshape(-1, 2, 8)[:, [0, 1, 0]])
    np.testing.assert_allclose(twice.H @ np.eye(len(matrix)), matrix.conj().T, atol=1e-12)
