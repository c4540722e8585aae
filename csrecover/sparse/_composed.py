"""One linear map after another: the measurement of a basis, or of a change of variables."""

from .._checks import Array
from ..operators._linear_map import LinearMap, as_linear_map


def compose(A: LinearMap, W: LinearMap) -> LinearMap:
    return Composed(A, W) if A.matrix is None or W.matrix is None else as_linear_map("A", A.matrix @ W.matrix)


class Composed(LinearMap):
    """A ∘ W. One application counts as one of A."""

    def __init__(self, A: LinearMap, W: LinearMap) -> None:
        super().__init__((A.shape[0], W.shape[1]))
        self._A, self._W, self.count = A, W, A.count
        self._real_signal = makes_real_of_complex(W)

    @property
    def is_complex(self) -> bool:
        return self._A.is_complex or self._W.is_complex

    def _forward(self, x: Array) -> Array:
        y = self._A.forward(self._W.forward(x))
        self.count, self.single_precision = self._A.count, self._A.single_precision or self._W.single_precision
        return y

    def _adjoint(self, y: Array) -> Array:
        signal = self._A.adjoint(y)
        x = self._W.adjoint(signal.real if self._real_signal else signal)
        self.count, self.real_linear = self._A.count, self._A.real_linear or self._W.real_linear
        return x


def makes_real_of_complex(W: LinearMap) -> bool:
    """Whether W makes real signals of complex coefficients, as the inverse of a real FFT does."""
    return W.real_linear and not W.is_complex and not W.forward(1j * W.probe[0]).imag.any()
