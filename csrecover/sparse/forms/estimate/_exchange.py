"""Improving a support one entry at a time, for coherent columns, where a neighbour often fits almost as well."""

import numpy as np

from ...._checks import Array

_MOST_MOVES = 400
_TIE = 9.0  # in −2 log likelihood


def exchange(
    A: Array, b: Array, support: Array, fixed: Array, threshold: float, least_variance: float, nonneg: bool
) -> tuple[Array, float]:
    """Drop, swap or add an entry for as long as that is more probable. The columns of `support` must be independent.

    An entry costs `threshold`² variances, and more if it is far larger than the rest. `fixed` entries stay. Returns
    the support, and the share of x's energy that is in entries whose place the data leave open.
    """
    energy, parts = np.einsum("ij,ij->j", A.conj(), A).real, 2 if np.iscomplexobj(A) else 1
    seen, open_share = set(), 0.0
    while support.size and (key := support.tobytes()) not in seen and len(seen) < _MOST_MOVES:
        seen.add(key)
        Q, R = np.linalg.qr(A[:, support])
        inverse, inside = np.linalg.inv(R), Q.conj().T @ A
        x, r = inverse @ (Q.conj().T @ b), b - Q @ (Q.conj().T @ b)
        variance = max(np.vdot(r, r).real / (parts * max(len(b) - support.size, 1)), least_variance)
        own, typical = np.sum(np.abs(inverse) ** 2, axis=1)[:, None], float(np.mean(np.abs(x) ** 2))

        def excess(values: Array, typical: float = typical) -> Array:
            cost = 4 * np.log1p(np.abs(values) ** 2 / (4 * typical))
            return np.where(values.real < 0, np.inf, cost) if nonneg else cost

        # Each move's change of −2 log posterior. Row i of the swaps is for the support without its entry i.
        pull, left, links = (r.conj() @ A).conj(), energy - np.sum(np.abs(inside) ** 2, axis=0), inverse @ inside
        left = np.maximum(left, 0) + 1e-12 * energy + 1e-300
        loss = np.where(fixed[support], np.inf, np.abs(x) ** 2 / own[:, 0] / variance) - np.minimum(excess(x), 1e9)
        adds = threshold**2 + excess(pull / left) - np.abs(pull) ** 2 / left / variance
        pull, left = pull + links.conj() * x[:, None] / own, left + np.abs(links) ** 2 / own
        swaps = loss[:, None] + excess(pull / left) - np.abs(pull) ** 2 / left / variance
        adds[support], swaps[:, support] = np.inf, np.inf
        moved = np.where(swaps < _TIE, np.maximum(np.abs(pull / left), np.abs(x)[:, None]), 0).max(axis=1)
        open_share = float(np.sum(moved**2)) / (support.size * typical + 1e-300)

        i, j = np.unravel_index(np.argmin(swaps), swaps.shape)
        if swaps[i, j] < min(loss.min() - threshold**2, -1e-6):
            support = np.sort(np.r_[np.delete(support, i), j])
        elif loss.min() < threshold**2:
            support = np.delete(support, np.argmin(loss))
        elif adds.min() < 0 and support.size < len(b) - 2:
            support = np.sort(np.r_[support, np.argmin(adds)])
        else:
            break
    return support, open_share
