"""BᴴB for the working set's columns B: through the columns, or through their Gram matrix once that has paid."""

import numpy as np

from ..._checks import Array
from ._columns import Columns
from ._loops import combine_rows

MAX_GRAM = 4096  # columns; 128 MiB
_CAUTION = 3.0  # times its price, that a Gram matrix must have saved. The run may end soon, or the set change.


class Hessian:
    """A Gram matrix of k dense columns costs as much as k/8 iterations without it, which is more than most runs take.

    So an account is kept of what it saves, or would have saved, and it is made and kept up only out of that account.
    With several right-hand sides, a vector has a row of `width` entries for each column.
    """

    def __init__(self, columns: Columns, width: int) -> None:
        self.columns, self.width = columns, width
        self.work = 0.0  # multiply-adds
        self._gram: Array | None = None  # Its leading block is Bᵀ · conj B.
        self._account = self._saving = 0.0  # The saving is that of one product.
        self._price = np.inf

    def update(self, keep: Array, new: Array) -> None:
        """Keep the columns where `keep` is true, and add `new` behind them."""
        columns, kept = self.columns, int(np.count_nonzero(keep))
        if kept == keep.size and not new.size:
            return
        if kept < keep.size:  # The last columns move into the places that fall free, so that nothing else is copied.
            holes, movers = (~keep[:kept]).nonzero()[0], kept + keep[kept:].nonzero()[0]
            columns.drop(holes, movers)
            if self._gram is not None:
                self._gram[holes, : keep.size] = self._gram[movers, : keep.size]
                self._gram[:kept, holes] = self._gram[:kept, movers]
        columns.extend(kept, new)
        size = kept + new.size
        self._saving = max(columns.normal_cost() - size * size, 0) * self.width**0.5
        self._price = _CAUTION * columns.inner_cost(size * size / 2) if size <= MAX_GRAM else np.inf
        if self._gram is not None:
            if size <= MAX_GRAM and self._account >= columns.inner_cost(new.size * (size + kept) / 2):
                self._complete(kept)
            else:
                self._gram = None

    def apply(self, d: Array, rounded: bool = False) -> Array:
        """BᴴB d. If `rounded`, single precision will do."""
        columns, width = self.columns, self.width
        self._account += self._saving
        if self._gram is None and self._account >= self._price and self._saving:
            self._complete(0)
        if self._gram is None or not self._saving:
            self.work += 2 * columns.entries * width
            return columns.normal(d, rounded) if width == 1 else columns.normal(d.reshape(-1, width), False).ravel()
        count = d.size // width
        self.work += count * d.size
        if width == 1:
            return combine_rows(self._gram, d, count)
        return (self._gram[:count, :count].T @ d.reshape(count, width)).ravel()

    def block(self, places: Array) -> Array:
        """The Gram matrix of the columns at these places in the set, as a new array."""
        self._account += self.columns.inner_cost(places.size**2 / 2)
        if self._gram is None and self._account >= self._price:
            self._complete(0)
        if self._gram is not None:
            return self._gram.take(places, axis=0).take(places, axis=1)
        self._count(places.size**2 / 2)
        return self.columns.inner(places)

    def block_cost(self, size: int) -> float:
        """Of `block`, in the unit of `Columns`."""
        return 0.0 if self._gram is not None else self.columns.inner_cost(size * size / 2)

    def product_cost(self) -> float:
        """Of `apply`, for one right-hand side."""
        size = self.columns.indices.size
        return size * size if self._gram is not None and self._saving else self.columns.normal_cost()

    def _complete(self, known: int) -> None:
        """Fill in the Gram matrix beyond its first `known` columns."""
        columns, size, gram = self.columns, self.columns.indices.size, self._gram
        if gram is None or size > len(gram):
            room = min(columns.matrix.shape[1], MAX_GRAM, 3 * size // 2 + 50) | 1  # Odd strides spare the cache.
            before, gram = gram, np.empty((room, room), dtype=columns.matrix.dtype)
            if before is not None:
                gram[:known, :known] = before[:known, :known]
        self._gram, added = gram, slice(known, size)
        if known < size:
            gram[added, added] = columns.inner(added)
        if 0 < known < size:
            gram[added, :known] = columns.inner(added, slice(known))
            gram[:known, added] = gram[added, :known].conj().T
        pairs = (size * size - known * known) / 2
        self._account -= columns.inner_cost(pairs)
        self._count(pairs)

    def _count(self, pairs: float) -> None:
        self.work += pairs * self.columns.entries / max(self.columns.indices.size, 1)
