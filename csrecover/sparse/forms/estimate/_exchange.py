"""Improving a support one entry at a time, for coherent columns, where a neighbour often fits almost as well."""

import math
from typing import NamedTuple

import numpy as np

from ...._checks import Array

_MOST_MOVES, _MOST_KICKS = 400, 12
_KICK_WORK = 2e8  # multiply-adds for one move of each kick
_TIE = 9.0  # in −2 log likelihood
_CROWDED = 1.15  # the factor by which its neighbours raise an entry's variance


class Rest(NamedTuple):
    """A support that no single move improves."""

    support: Array
    x: Array  # with all its entries
    rr: float
    crowding: Array  # of each entry on the support
    open_energy: float  # of the entries that could be swapped within a tie


class Exchange:
    """An entry costs `threshold`² variances, and more if it is far larger than the rest. `fixed` entries stay."""

    def __init__(self, A: Array, b: Array, fixed: Array, threshold: float, least_variance: float, nonneg: bool) -> None:
        self._A, self._b, self._fixed, self._nonneg = A, b, fixed, nonneg
        self._price, self._least_variance = threshold**2, least_variance
        self._energy, self._parts = np.einsum("ij,ij->j", A.conj(), A).real, 2 if np.iscomplexobj(A) else 1

    def improve(self, support: Array) -> tuple[Array, float]:
        """From independent columns, the best support found, and the share of x's energy whose place is open.

        Two neighbours can hold each other in the wrong places, so each of them is barred once.
        """
        best = self._descend(support)
        crowded = best.support[(best.crowding > _CROWDED) & ~self._fixed[best.support]]
        count = min(_MOST_KICKS, int(_KICK_WORK * _MOST_KICKS / (self._A.size * max(best.support.size, 1))))
        rivals = []
        for entry in crowded[np.argsort(-np.abs(best.x[crowded]))][:count]:
            if entry in best.support:
                other = self._descend(best.support[best.support != entry], barred=entry)
                best, other = (other, best) if self._lead(best, other) < 0 else (best, other)
                rivals.append(other)
        apart = [np.sum(np.abs(other.x - best.x) ** 2) / 2 for other in rivals if self._lead(best, other) < _TIE]
        return best.support, float(max([best.open_energy, *apart]) / (np.sum(np.abs(best.x) ** 2) or 1))

    def _variance(self, rr: float, count: int) -> float:
        return max(rr / (self._parts * max(len(self._b) - count, 1)), self._least_variance)

    def _lead(self, first: Rest, second: Rest) -> float:
        """How much more probable the first is."""
        typical = float(np.sum(np.abs(first.x) ** 2)) / max(first.support.size, 1) or 1.0
        costs = [
            rest.rr / self._variance(first.rr, first.support.size)
            + np.sum(self._price + self._excess(rest.x[rest.support], typical).clip(max=1e9))
            for rest in (first, second)
        ]
        return float(costs[1] - costs[0])

    def _excess(self, values: Array, typical: float) -> Array:
        cost = 4 * np.log1p(np.abs(values) ** 2 / (4 * typical))
        return np.where(values.real < 0, np.inf, cost) if self._nonneg else cost

    def _descend(self, support: Array, barred: int | None = None) -> Rest:
        """Drop, swap or add an entry for as long as that is more probable."""
        A, b, seen = self._A, self._b, set[bytes]()
        rest = Rest(support[:0], np.zeros(A.shape[1], A.dtype), float(np.vdot(b, b).real), np.empty(0), 0.0)
        while support.size and (key := support.tobytes()) not in seen and len(seen) < _MOST_MOVES:
            seen.add(key)
            Q, R = np.linalg.qr(A[:, support])
            inverse, inside, along = np.linalg.inv(R), Q.conj().T @ A, Q.conj().T @ b
            x, r, own = inverse @ along, b - Q @ along, np.sum(np.abs(inverse) ** 2, axis=1)[:, None]
            rr, typical = float(np.vdot(r, r).real), float(np.mean(np.abs(x) ** 2)) or 1.0
            variance, taken = self._variance(rr, support.size), support if barred is None else np.r_[support, barred]

            # Each move's change of −2 log posterior. Row i of the swaps is for the support without its entry i.
            pull, links = (r.conj() @ A).conj(), inverse @ inside
            left = np.maximum(self._energy - np.sum(np.abs(inside) ** 2, axis=0), 0) + 1e-12 * self._energy + 1e-300
            loss = np.abs(x) ** 2 / own[:, 0] / variance - self._excess(x, typical).clip(max=1e9)
            loss[self._fixed[support]] = math.inf
            adds = self._price + self._excess(pull / left, typical) - np.abs(pull) ** 2 / left / variance
            pull, left = pull + links.conj() * x[:, None] / own, left + np.abs(links) ** 2 / own
            swaps = loss[:, None] + self._excess(pull / left, typical) - np.abs(pull) ** 2 / left / variance
            adds[taken], swaps[:, taken] = math.inf, math.inf

            moved = np.where(swaps < _TIE, np.maximum(np.abs(pull / left), np.abs(x)[:, None]), 0).max(axis=1)
            full = np.zeros_like(rest.x)
            full[support] = x
            rest = Rest(support, full, rr, own[:, 0] * self._energy[support], float(np.sum(moved**2)))
            i, j = np.unravel_index(np.argmin(swaps), swaps.shape)
            if swaps[i, j] < min(loss.min() - self._price, -1e-6):
                support = np.sort(np.r_[np.delete(support, i), j])
            elif loss.min() < self._price:
                support = np.delete(support, np.argmin(loss))
            elif adds.min() < 0 and support.size < len(b) - 2:
                support = np.sort(np.r_[support, np.argmin(adds)])
            else:
                break
        return rest
