"""The signs that an estimate does not hold up."""

from collections.abc import Sequence

from ._candidates import Candidate

_SHARPER = 0.85


def doubts(best: Candidate, found: Sequence[Candidate], plain: Candidate, cramped: bool) -> tuple[str, ...]:
    if cramped:
        return ("the estimated kernel fills the room that it was given, and may be cut off: give a larger size",)
    if best.density > _SHARPER * plain.density:
        return ("the estimated kernel hardly sharpens the picture's edges, and may be wrong",)
    return ()
