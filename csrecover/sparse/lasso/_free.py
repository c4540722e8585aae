"""A change of variables for the entries of weight 0.

Nothing holds those entries but the data, so a badly scaled or nearly dependent set of them, such as a polynomial
trend, would slow every method and blind the stopping test. Their columns are made orthogonal and of typical norm.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._checks import Array
from ...operators._linear_map import LinearMap
from ._unit_columns import unit_columns

_MAX_FREE, _MAX_PROBED = 1000, 64  # free columns that are worth a factorisation, and a product each


class Change(NamedTuple):
    to_user: sparse.csr_array
    to_solver: sparse.csr_array


def change_of_variables(A: LinearMap, weights: Array, nonneg: bool, real: bool) -> Change | None:
    """None if no entry is free, or too many. Under x ≥ 0 the columns can only be scaled."""
    free = np.flatnonzero(weights == 0)
    unit = unit_columns(A, free, real, _MAX_PROBED) if 0 < free.size <= _MAX_FREE else None
    if unit is None or not np.isfinite(unit[0]).all():
        return None
    norms = unit[1] / math.sqrt(A.column_energy)
    values, rows = np.ones(free.size), np.eye(free.size)
    if not nonneg:
        found, rows = np.linalg.svd(unit[0], full_matrices=free.size > len(unit[0]))[1:]
        values = np.pad(np.where(found > 1e-13 * found[0], found, 0), (0, free.size - found.size))
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    pick = sparse.eye_array(weights.size, format="csr")[free]
    others = sparse.diags_array(1.0 * (weights > 0))
    blocks = rows.conj().T * inverse / norms[:, None], values[:, None] * rows * norms
    return Change(*(sparse.csr_array(others + pick.T @ sparse.csr_array(block) @ pick) for block in blocks))
