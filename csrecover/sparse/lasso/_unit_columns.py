"""A dense copy of some columns of A, for the small problems that are solved directly."""

import numpy as np

from ..._checks import Array
from ...operators._linear_map import LinearMap

MAX_ENTRIES = 2**24  # in a dense copy of some columns


def unit_columns(A: LinearMap, indices: Array, real: bool, most_products: int) -> tuple[Array, Array] | None:
    """These columns scaled to norm 1, and their norms; None if they are too dear to have.

    For `real` x, the imaginary parts of complex columns become further rows.
    """
    too_many = A.shape[0] * indices.size > MAX_ENTRIES or (A.matrix is None and indices.size > most_products)
    if too_many or A.real_linear:
        return None
    columns = A.columns(indices)
    if real and A.is_complex:
        columns = np.vstack([columns.real, columns.imag])
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    return columns / norms, norms
