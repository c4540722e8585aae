"""The files that a command writes. All are claimed before the work starts, so that a refusal costs no time."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ._report import Record, plain

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_WITH_SHAPES = ("image", "taken_as")  # Our own sign in 48×48 is no reason for a report to leave ASCII.


class Outputs:
    """Keeps a command's outputs apart from its inputs, from each other, and from files that exist."""

    def __init__(self, inputs: Iterable[str | None], overwrite: bool) -> None:
        self.overwrite = overwrite
        self._inputs = [name for name in inputs if name]
        self._claimed: set[Path] = set()

    @cached_property
    def _files(self) -> set[Path]:
        from ..files._read import files_of

        return set(files_of(self._inputs))

    def claim(self, path: Path | None) -> None:
        from ..files._output import check_target

        if path is None:
            return
        if path.resolve() in self._claimed:
            raise ValueError(f"{path}: two outputs would have this name")
        check_target(path, self.overwrite, self._files if path.exists() else ())
        self._claimed.add(path.resolve())

    def claim_data(self, name: str | None) -> None:
        """`name` may end in the name of a variable."""
        from ..files._write import destination

        if name is not None:
            file, kind, _ = destination(name)
            kind.codec()  # Raises if it needs an extra that is missing.
            self.claim(file)

    def claim_picture(self, path: Path | None) -> None:
        if path is not None and path.suffix.lower() not in _PICTURE_SUFFIXES:
            raise ValueError(f"{path}: a picture's name must end in one of {', '.join(_PICTURE_SUFFIXES)}")
        self.claim(path)

    def save_picture(self, path: Path, figure: Any) -> None:
        from matplotlib import pyplot

        from ..files._output import replacing

        pyplot.close(figure)  # It can still be drawn; pyplot only lets go of it.
        with replacing(path, self.overwrite) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)

    def save_csv(self, path: Path, records: Sequence[Record]) -> None:
        from ..files._records import write_records

        rows = [
            {key: value.replace("×", "x") if key in _WITH_SHAPES else value for key, value in plain(record).items()}
            for record in records
        ]
        write_records(path, rows, self.overwrite)

    def save_text(self, path: Path, text: str) -> None:
        from ..files._output import replacing

        with replacing(path, self.overwrite) as stream:
            stream.write(text.encode())


@contextmanager
def folder(path: Path | None) -> Iterator[None]:
    """Make the folder if it is missing, and take it away again if nothing goes into it."""
    from ..files._output import cleaning_up

    missing = [] if path is None else [place for place in (path, *path.parents) if not place.exists()]
    if path is not None:
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path}: this is a file, and a folder is needed")
        path.mkdir(parents=True, exist_ok=True)

    def remove() -> None:
        for place in missing:
            with suppress(OSError):
                place.rmdir()

    with cleaning_up(remove) if missing else nullcontext():
        yield
