"""Output files that appear whole or not at all, and replace nothing by accident."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that could not be written, so that a caller learns of it before any long work."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no folder {path.parent}")
    if path.exists():
        if not path.is_file():
            raise ValueError(f"{path}: this is {'a folder' if path.is_dir() else 'a pipe or a device'}, not a file")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path}: this is an input, which is never overwritten; choose another name")
        if not overwrite:
            raise _exists(path)
    if not os.access(path.resolve().parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(f"{path}: there is no permission to write here")


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[IO[bytes]]:
    """A stream to a hidden file beside `path`, which takes that name only once it is complete."""
    check_target(path, overwrite)
    target = path.resolve()
    partial = target.with_name(f".csrecover-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("x+b") as stream:
            yield stream
        with partial.open("r+b") as written:  # Some encoders close the stream that they are given.
            os.fsync(written.fileno())
        if overwrite and target.exists():
            shutil.copymode(target, partial)
        if overwrite or not _linked(partial, target):
            os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _linked(partial: Path, target: Path) -> bool:
    """Unlike a rename, a link fails if another process has taken the name in the meantime."""
    try:
        os.link(partial, target)
    except OSError:  # The name is taken, or the file system has no links.
        if target.exists():
            raise _exists(target) from None
        return False
    return True


def _exists(path: Path) -> FileExistsError:
    return FileExistsError(f"{path}: the file exists; replace it with --overwrite (in Python, overwrite=True)")
