"""Matrix Market files, plain or gzipped, through SciPy."""

import gzip
import re
import warnings
from io import BytesIO
from pathlib import Path
from typing import IO

import numpy as np
from scipy import io

from ._contents import Contents
from ._guards import Unreadable, limit_sparse, limit_values
from ._text import read_text

_INTEGER = r"-?\d++"
_REAL = r"-?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf(?:inity)?|nan)"
_VALUES = {"pattern": [], "integer": [_INTEGER], "unsigned-integer": [_INTEGER], "complex": [_REAL, _REAL]}


def read(path: Path, kind: str, name: str | None) -> Contents:
    text = read_text(path).lower()
    preamble = re.match(r"(?:```.*)?\s*%%?matrixmarket(.*)\n(?:[ \t]*(?:%.*)?\n)*+(.*)\n?", text)
    if preamble is None or not preamble[2].strip():
        raise Unreadable("the file is cut off before the line that gives the matrix's size")
    head = f"%%MatrixMarket {' '.join(preamble[1].split())}\n{' '.join(preamble[2].split())}\n".encode()
    rows, columns, entries, layout, field, symmetry = io.mminfo(BytesIO(head))
    if layout == "array":
        limit_values((rows, columns))
    else:
        limit_sparse((rows, columns), entries)
    if 0 in (rows, columns) or (symmetry != "general" and rows != columns):
        raise Unreadable(f"a {symmetry} matrix cannot have {rows} rows and {columns} columns")
    body = _entries(text, preamble.end(), [_INTEGER] * 2 * (layout != "array") + _VALUES.get(field, [_REAL]))
    if layout == "array" and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    if (found := body.count("\n")) != entries:
        fault = "is cut off" if found < entries else "is inconsistent"
        raise Unreadable(f"the file {fault}: it should list {entries:,} entries and has {found:,}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*spmatrix")  # Either sparse class will do.
        return Contents(io.mmread(BytesIO(head + body.encode())), padded=True)


def write(stream: IO[bytes], kind: str, contents: Contents, *, suffix: str, name: str | None) -> None:
    array, buffer = contents.array, BytesIO()
    if array.ndim > 2:
        raise ValueError(f"Matrix Market holds one matrix, not an array of shape {array.shape}; use .npy or .mat")
    array = array.astype(np.result_type(array.dtype, np.int64))
    io.mmwrite(buffer, array if array.ndim == 2 else array.reshape(-1, 1), symmetry="general")
    stream.write(gzip.compress(buffer.getvalue(), mtime=0) if suffix == ".gz" else buffer.getvalue())


def _entries(text: str, start: int, fields: list[str]) -> str:
    """The lines after the preamble, one entry each. SciPy would read "1,5" as 1 and pass over the rest."""
    body = text[start:].replace("d", "e").replace("+", "")  # Fortran's exponents, and signs that SciPy refuses
    entry = r"[ \t]++".join(fields)
    if wrong := re.search(rf"^(?![ \t]*+(?:{entry}|%.*|```)?[ \t]*+$)", body, re.MULTILINE | re.ASCII):
        number = text.count("\n", 0, start) + body.count("\n", 0, wrong.start())
        line = text.split("\n")[number].strip()[:60]
        raise Unreadable(f"line {number + 1} is {line!r}, not the {len(fields)} plain numbers that the banner promises")
    return re.sub(r"^[ \t]*+(?:%.*|```)?\n", "", body + "\n", flags=re.MULTILINE)
