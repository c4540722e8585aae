"""The degrees of freedom of a lasso: how many real measurements its fit has used up."""

import numpy as np

from ...._checks import Array
from ...lasso._data_term import Products
from ...lasso._lasso import Lasso
from ...lasso._unit_columns import unit_columns

_MOST_EXACT = 400  # real unknowns


def freedom(term: Products, lasso: Lasso, x: Array, lam: float) -> float:
    """A real entry counts once. A group or a complex entry is shrunk towards 0, which leaves its direction less."""
    support, parts = np.flatnonzero(x), 2 if term.dtype is complex else 1
    penalty, sizes = lasso.penalty, lasso.penalty.sizes(x)
    active, ridge = np.flatnonzero(sizes), 0.0 if lasso.ridge is None else float(np.max(lasso.ridge))
    if parts * support.size == active.size and not ridge:
        return float(support.size)
    labels = penalty.spread(np.arange(sizes.size))[support]
    pulls = lam * penalty.part_weights[labels] / sizes[labels]  # the penalty's curvature across the direction
    if 0 < parts * support.size <= _MOST_EXACT and (unit := unit_columns(term.A, support, parts == 1, 0)) is not None:
        return _trace(unit[0] * unit[1], x[support] / sizes[labels], labels, pulls, ridge)
    # As for a random matrix, whose columns lose the share df/M of their energy to the others.
    across = parts - 1 / np.bincount(labels)[labels]
    df, size = float(active.size), term.b.nbytes // 8
    for _ in range(10):
        energy = term.column_energy * max(1 - df / size, 1e-3)
        held = energy + ridge
        df = (df + active.size * energy / held + float(np.sum(across * energy / (held + pulls)))) / 2
    return df


def _trace(columns: Array, directions: Array, labels: Array, pulls: Array, ridge: float) -> float:
    """tr (G + the Hessian of the penalty)⁻¹ G, for the Gram matrix G of these columns."""
    G = columns.conj().T @ columns
    if np.iscomplexobj(directions):
        G, directions = np.block([[G.real, -G.imag], [G.imag, G.real]]), np.r_[directions.real, directions.imag]
        labels, pulls = np.tile(labels, 2), np.tile(pulls, 2)
    along = np.outer(pulls * directions, directions) * (labels == labels[:, None])
    return float(np.trace(np.linalg.solve(G + np.diag(pulls + ridge + 1e-10 * G.diagonal().max()) - along, G)))
