"""Linear maps for `csrecover.recover`, each a SciPy ``LinearOperator`` with an exact adjoint.

They act on flattened arrays, and keep the shape of their input in ``dims``.
"""

from ._adjoint import adjoint_test
from ._bases import dct, wavelet
from ._convolution import convolution
from ._random import bernoulli, gaussian
from ._sampling import partial_dct, partial_fourier, partial_hadamard, sampling, variable_density

__all__ = [
    "adjoint_test",
    "bernoulli",
    "convolution",
    "dct",
    "gaussian",
    "partial_dct",
    "partial_fourier",
    "partial_hadamard",
    "sampling",
    "variable_density",
    "wavelet",
]
