"""The cases of `fit_constants.py`: lists of a truth, and a call that restores it. Grey levels run from 0 to 255."""

from functools import cache, partial
from itertools import cycle

import numpy as np
import protocol
from scipy import ndimage
from skimage import color, data, transform

import csrecover as cs
from csrecover import operators

SIDE = 96
LEAST_LEAD = 0.1  # dB


@cache
def photographs():
    """Crops in colour, at half size, which averages the cameras' own noise away."""
    places = [
        (data.astronaut(), 20, 60),
        (data.coffee(), 40, 100),
        (data.stereo_motorcycle()[0], 70, 120),
        (data.astronaut(), 140, 100),
        (data.chelsea(), 25, 60),
        (data.rocket(), 110, 110),
        (data.stereo_motorcycle()[0], 10, 250),
    ]
    halves = ((transform.downscale_local_mean(picture, (2, 2, 1)), row, column) for picture, row, column in places)
    return [half[row : row + SIDE, column : column + SIDE] for half, row, column in halves]


@cache
def greys():
    """Photographs, textures, and round specimens on black."""
    disk = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((SIDE, SIDE)) - SIDE / 2) < 0.42 * SIDE), 0.7)
    halves = [transform.downscale_local_mean(picture, 2) for picture in (data.camera(), data.coins())]
    pictures = [color.rgb2gray(picture) for picture in photographs()]
    pictures += [halves[0][30:, 80:], halves[1][10:, 30:], data.brick()[100:, 100:]]
    specimens = [data.gravel()[200:, 200:], data.chelsea()[60:, 130:, 1], data.microaneurysms()]
    return [1.0 * picture[:SIDE, :SIDE] for picture in pictures] + [disk * one[:SIDE, :SIDE] for one in specimens]


def sensors(shape):
    return [
        operators.block_sensing(shape, operators.gaussian(58, 576, orthonormal=True, seed=0)),
        operators.partial_fourier(shape, protocol.radial_lines(shape[0], 20)),
        operators.block_sensing(shape, operators.gaussian(77, 256, orthonormal=True, seed=1)),
        operators.partial_fourier(shape, operators.variable_density(shape, 0.25, seed=0)),
        operators.downsampling(shape, 2),
    ]


def sensed(truths, maps, shape, **options):
    """The maps and the levels of noise take turns. The noise is given, so that its level keeps its meaning."""
    cases = []
    for seed, (truth, A, snr) in enumerate(zip(truths, cycle(maps), cycle([np.inf, 28, np.inf, 21]))):
        b, noise = protocol.add_noise(A @ truth.reshape(A.shape[1], *truth.shape[len(shape) :]), snr, seed)
        solve = partial(cs.reconstruct, A, b, shape, noise=noise, real=not np.iscomplexobj(truth), **options)
        cases.append((truth, solve))
    return cases


def against_default(cases):
    """The cases under the non-local model, scored by its gain over the default. A shortfall counts three times."""

    def case(truth, solve):
        usual = cache(lambda: cs.snr(truth, solve().image))

        def gain(truth, image):
            lead = cs.snr(truth, image) - usual()
            return lead + 2 * min(lead - LEAST_LEAD, 0)

        return truth, partial(solve, model="nonlocal"), gain

    return [case(truth, solve) for truth, solve in cases]


@cache
def pictures():
    return sensed(greys() * 4, sensors((SIDE, SIDE)), (SIDE, SIDE))


@cache
def colour_with_groups():
    return against_default(colour()[:8])


@cache
def unknown_noise():
    shape = (SIDE, SIDE)
    maps = [*sensors(shape)[::2], operators.sampling(shape, 6000, seed=0), operators.projections(shape, 24)]
    cases = []
    for seed, (truth, A, share) in enumerate(zip(greys() * 4, cycle(maps), cycle([0, 0.03, 0.08, 0.2]))):
        b = A @ truth.ravel()
        b += share * np.std(A @ (truth - truth.mean()).ravel()) * np.random.default_rng(seed).standard_normal(b.shape)
        cases.append((truth, partial(cs.reconstruct, A, b, shape)))
    return cases


@cache
def variation():
    return sensed(greys() * 2, sensors((SIDE, SIDE)), (SIDE, SIDE), model="tv")


@cache
def colour():
    return sensed(photographs() * 2, sensors((SIDE, SIDE)), (SIDE, SIDE))


@cache
def complex_pictures():
    """Under a smooth phase, from none to several turns."""
    rng = np.random.default_rng(0)
    phases = ndimage.gaussian_filter(rng.standard_normal((len(greys()), SIDE, SIDE)), (0, 15, 15))
    turns = zip(greys(), phases / phases.std(), cycle([0.1, 0.6, 2]))
    truths = [picture * np.exp(1j * size * phase) for picture, phase, size in turns]
    return sensed(truths, sensors((SIDE, SIDE))[1:4], (SIDE, SIDE))


@cache
def signals():
    """Rows of photographs."""
    sources = (
        data.camera(),
        data.astronaut()[..., 1],
        data.coffee()[:, :512, 0],
        data.stereo_motorcycle()[0][:, :512, 1],
    )
    truths = [picture[row : row + 3].mean(axis=0) for picture in sources for row in range(40, 390, 50)]
    maps = [operators.gaussian(m, 512, seed=m) for m in (100, 200)]
    return sensed(
        truths, [*maps, operators.partial_dct(512, operators.variable_density(1024, 0.3, seed=0)[:512])], (512,)
    )


@cache
def stacks():
    """Textured blobs, and photographs that drift from slice to slice."""
    shape = (24, 32, 32)
    blobs = [data.binary_blobs(32, 0.25, 3, 0.3, rng=seed)[:24] for seed in range(4)]
    truths = [ndimage.gaussian_filter(blob * grey[:32, :32], 0.6) for blob, grey in zip(blobs, greys(), strict=False)]
    truths += [
        np.array([ndimage.shift(grey, (0.4 * k, -0.7 * k))[40:72, 30:62] for k in range(24)]) for grey in greys()[:5]
    ]
    maps = [
        operators.partial_fourier(shape, operators.variable_density(shape, 0.15, seed=0)),
        operators.block_sensing(shape, operators.gaussian(80, 512, orthonormal=True, seed=0)),
        operators.sampling(shape, 8000, seed=0),
    ]
    return sensed(truths, maps, shape)


@cache
def blurred_variation():
    kernels = [cs.psf.gaussian(0.7), cs.psf.disk(2.5), cs.psf.motion(11, 20), cs.psf.gaussian(2.2), cs.psf.box(3)]
    cases = []
    for seed, (truth, kernel, noise) in enumerate(zip(greys() * 2, cycle(kernels), cycle([0.7, 2, 6]))):
        b = cs.blur(truth, kernel, noise=noise, seed=seed)
        cases.append((truth, partial(cs.deblur, b, kernel, noise=noise, model="tv")))
    return cases
