"""Reading MATRIX and DATA, and the other files that describe a recovery problem."""

import math
from pathlib import Path
from typing import Any

from . import _options as option


def load_problem(matrix: str, data: str, reference: str | None, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """A, b and the true x. In `options`, the names of files are replaced by their arrays."""
    from .._checks import finite_array
    from ..files._read import load_dense

    hints = option.table_hints(options)
    A, b = load_equations(matrix, data, hints)
    load_options(options, hints)
    if reference is None:
        return A, b, None
    truth = finite_array(reference, load_dense(reference, **hints).flattened(), allow_complex=True)
    shape = signal_shape(A, b, options["shape"])
    if truth.shape != shape and (truth.size != math.prod(shape) or min(truth.ndim, len(shape)) > 1):
        raise ValueError(f"{reference}: the reference has shape {truth.shape}, and x will have shape {shape}")
    return A, b, truth.reshape(shape)


def load_options(options: dict[str, Any], hints: dict[str, Any]) -> None:
    """Replace the names of files by their arrays."""
    from ..files._formats import by_suffix
    from ..files._read import load, load_dense, split_name

    for name in ("weights", "x0", "groups"):
        if isinstance(options.get(name), str):
            options[name] = load_dense(options[name], **hints).flattened()
    if options["basis"] is not None and (
        split_name(options["basis"])[0].is_file() or by_suffix(Path(options["basis"]))
    ):
        options["basis"] = load(options["basis"], **hints).array


def load_equations(matrix: str, data: str, hints: dict[str, Any]) -> tuple[Any, Any]:
    from ..files._read import load, load_dense

    A, b = load(matrix, **hints).array, load_dense(data, **hints).flattened()
    if A.ndim != 2:
        raise ValueError(f"{matrix}: a matrix has two axes, but this array has shape {A.shape}")
    if b.shape[:1] != A.shape[:1]:
        raise ValueError(f"{data}: the data have shape {b.shape}, but the matrix has {A.shape[0]} rows")
    return A, b


def signal_shape(A: Any, b: Any, shape: tuple[int, ...] | None) -> tuple[int, ...]:
    return (*(shape or A.shape[1:]), *b.shape[1:])
