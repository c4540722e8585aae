"""What every reader checks before it decodes: sizes, optional libraries, and which of several arrays is meant."""

import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

MAX_PIXELS = 500_000_000
MAX_VALUES = 2**30
MAX_SPARSE_SIDE = 2**28
MAX_TEXT_BYTES = 2**29

_LISTED = 12  # names in one message


class Unreadable(ValueError):
    """The cause for which a reader refuses a file. The caller puts the file's name before it."""


def cut_off(expected: int, found: int) -> Unreadable:
    return Unreadable(f"the file is cut off: it should have at least {expected:,} bytes and has {found:,}")


def sides(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "1"


def limit_pixels(shape: Sequence[int]) -> None:
    """`shape` leaves out the channels."""
    if math.prod(map(int, shape)) > MAX_PIXELS:
        raise Unreadable(f"an image of {sides(shape)} is over the limit of {MAX_PIXELS:,} pixels")


def limit_values(shape: Sequence[int]) -> None:
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise Unreadable(f"an array of {sides(shape)} is over the limit of {MAX_VALUES:,} values")


def limit_sparse(shape: Sequence[int], entries: int = 0) -> None:
    if max(shape) > MAX_SPARSE_SIDE:
        raise Unreadable(f"a sparse matrix of {sides(shape)} is over the limit of {MAX_SPARSE_SIDE:,} a side")
    limit_values([entries])


def checked_sparse(matrix: Any) -> Any:
    """`matrix`, once its indices are known to be in range. SciPy's compiled conversions trust them."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a library that comes with one of the package's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {library}, which comes with the extra csrecover[{extra}]; or run: pip install {library}"
        ) from error


def pick(members: Mapping[str, str], name: str | None, noun: str = "variable") -> str:
    """The member that `name` asks for, or the only one. `members` gives a few words on each."""
    if not members:
        raise Unreadable("the file holds no array of numbers")
    if name is None and len(members) == 1:
        return next(iter(members))
    if name is not None and name in members:
        return name
    shown = [f"{key} ({words})" if words else key for key, words in list(members.items())[:_LISTED]]
    listing = ", ".join(shown) + (f" and {len(members) - _LISTED} more" if len(members) > _LISTED else "")
    if name is None:
        example = next(iter(members))
        raise Unreadable(f"the file holds several {noun}s: {listing}; pick one by adding, say, :{example} to its name")
    raise Unreadable(f"there is no {noun} {name!r}; the file holds {listing}")
