"""The smooth part of the wavelet model, as the ½‖A x − b‖² of a lasso.

With V = √μ W, y = √μ c, and a weight D for each frequency, that part is the least value over images u of

    ½‖√D (K u − b − S m)‖² + ½‖V u − y‖²,

where S puts the free unknowns m on the pixels that were not observed. The best u takes one division of spectra,

    u = (KᵀD K + VᵀV)⁻¹ (KᵀD (b + S m) + Vᵀy),

and what it leaves, r = (√D (b + S m − K u), y − V u), is affine in x = (y, m). That is the lasso's residual. It is an
orthogonal projection of (√D (b + S m), y), so the columns of A for y have a norm of at most 1 together, and the
gradient is a part of r: y − V u, and SᵀD (b + S m − K u).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array
from ...operators._linear_map import LinearMap
from ...sparse.lasso._data_term import Fit, Products, dot
from .. import _fourier
from .._fitted import FITTED
from ..lanes._vectors import aligned, padded
from ._transform import Transform


@dataclass(frozen=True, eq=False)
class Observation:
    """A blurred image on its periodic grid, with its channels first, in units of the noise."""

    b: Array  # with a first guess where it is missing
    K: Array  # the transfer function; a matrix for each frequency if the channels have kernels of their own
    missing: Array  # one plane of flags, or one for each of the image's own channels
    rotation: Array  # from those channels to the ones of b
    weight: Array | None = None  # D, which broadcasts against the spectrum of b


class WaveletTerm(Products):
    """`A` only counts: finding u for a direction, with the change of the gradient, is worth two products."""

    def __init__(self, observation: Observation, transform: Transform, workers: int = 1) -> None:
        self.transform, self._workers = transform, workers
        b, K, real = observation.b, observation.K, transform.dtype
        self._shape = b.shape
        self._root = None if observation.weight is None else np.sqrt(observation.weight).astype(real)
        mixes = K.ndim > b.ndim
        if self._root is not None:
            K = K * (np.broadcast_to(self._root, K.shape[1:])[:, None] if mixes else self._root)
        self._K, self._adjoint = K, K.conj().swapaxes(0, 1) if mixes else K.conj()
        energy, gram = transform.energy(), _fourier.gram(K, b.ndim)
        self._inverse = _fourier.inverse_of_sum([gram, energy], b.ndim).astype(real)
        self._data = self._weighted(_fourier.forward(b, workers))
        # These factors give a spectrum the norm of its image.
        self._parseval = np.sqrt(_fourier.multiplicity(transform.shape) / b[0].size).astype(real)
        self._head = padded(2 * self._data.size)  # where the coefficients begin in r

        self._free = np.flatnonzero(np.broadcast_to(observation.missing, b.shape))
        self._rotation = observation.rotation.astype(real) if len(observation.missing) > 1 else None
        if self._free.size:
            own = np.einsum("kk...->k...", gram) if mixes else gram
            left = self._weighted(self._weighted(energy / (own + energy)))
            squares = (left * np.square(self._parseval)).reshape(len(b), -1).sum(axis=1)
            scales = FITTED["packets.free"] / np.sqrt(
                squares if self._rotation is None else np.full(len(b), squares.max())
            )
            self._scale = scales.astype(real)[self._free // b[0].size]  # of m, which gives its columns a norm near 1

        shape = self._head + transform.size, transform.size + self._free.size
        super().__init__(LinearMap(shape), (self._data * self._parseval).view(real).ravel(), float, 1.0)

    @cached_property
    def lipschitz(self) -> float:
        return super().lipschitz if self._free.size else 1.0

    def image(self, x: Array) -> Array:
        """The best u for x."""
        return self._best(self.transform.synthesise(x), x[self.transform.size :], self._data)[0]

    def response(self, synthesis: Array, m: Array) -> tuple[Array, Array]:
        """For the direction (y, m), given Vᵀy: the change of u, and that of the gradient in m."""
        self.A.count += 2
        if not m.size:
            spectrum = _fourier.times(self._inverse, _fourier.forward(synthesis, self._workers), overwrite=True)
            return _fourier.inverse(spectrum, self._shape[1:], self._workers), m
        u, misfit = self._best(synthesis, m, None)
        return u, self._gathered(misfit)

    def at(self, x: Array) -> Fit:
        return self._fit(x, self._residual(x, self._data))

    def line(self, d: Array) -> tuple[float, Array]:
        product = self._residual(d, None)[: self.A.shape[0]]
        return dot(product, product), product

    def move(self, fit: Fit, x: Array, alpha: float, d: Array, product: Array) -> Fit:
        memory = self._memory()
        r = np.multiply(product, alpha, out=memory[: product.size])
        r += fit.r
        return self._fit(x, memory)

    def hessian(self, d: Array) -> Array:
        return self._fit(d, self._residual(d, None)).g

    def _memory(self) -> Array:
        """Room for r and g, which overlap: the misfit's spectrum, then y − V u, then the gradient in m."""
        return aligned([self._head + self.size], self.transform.dtype)

    def _residual(self, x: Array, data: Array | None) -> Array:
        self.A.count += 1
        transform, memory = self.transform, self._memory()
        x = x.astype(transform.dtype, copy=False)
        u, misfit = self._best(transform.synthesise(x), x[transform.size :], data)
        np.multiply(misfit, self._parseval, out=self._spectrum(memory))
        coefficients = memory[self._head :][: transform.size]
        transform.analyse(u, coefficients)
        np.subtract(x[: transform.size], coefficients, out=coefficients)
        return memory

    def _fit(self, x: Array, memory: Array) -> Fit:
        self.A.count += 1
        r, g = memory[: self.A.shape[0]], memory[self._head :]
        if self._free.size:
            g[self.transform.size :] = self._gathered(self._spectrum(memory) / self._parseval)
        return Fit(x, g, dot(r, r), r)

    def _spectrum(self, memory: Array) -> Array:
        return memory[: 2 * self._data.size].view(self._data.dtype).reshape(self._data.shape)

    def _best(self, synthesis: Array, m: Array, data: Array | None) -> tuple[Array, Array]:
        """u and the spectrum of the misfit. Without the `data`, what a direction adds to them."""
        if m.size:
            misfit = self._scattered(m)
            if data is not None:
                misfit += data
        else:
            misfit = np.zeros_like(self._data) if data is None else data.copy()
        spectrum = _fourier.forward(synthesis, self._workers)
        spectrum += _fourier.times(self._adjoint, misfit)
        spectrum = _fourier.times(self._inverse, spectrum, overwrite=True)
        misfit -= _fourier.times(self._K, spectrum)
        return _fourier.inverse(spectrum, self._shape[1:], self._workers), misfit

    def _scattered(self, m: Array) -> Array:
        """The spectrum of √D S m."""
        image = np.zeros(self._shape, self.transform.dtype)
        image.reshape(-1)[self._free] = self._scale * m
        if self._rotation is not None:
            image = np.einsum("kc,c...->k...", self._rotation, image)
        return self._weighted(_fourier.forward(image, self._workers))

    def _gathered(self, spectrum: Array) -> Array:
        """The adjoint of `_scattered`. It overwrites the spectrum."""
        image = _fourier.inverse(self._weighted(spectrum), self._shape[1:], self._workers)
        if self._rotation is not None:
            image = np.einsum("kc,k...->c...", self._rotation, image)
        return self._scale * image.reshape(-1)[self._free]

    def _weighted(self, spectrum: Array) -> Array:
        """Times √D, in place."""
        return spectrum if self._root is None else np.multiply(spectrum, self._root, out=spectrum)
