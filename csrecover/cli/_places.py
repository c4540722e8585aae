"""The names of the files that belong to each image of ``csrecover deblur``."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..files._formats import by_suffix
from ..files._read import split_name
from ..files._write import destination


@dataclass(frozen=True)
class Places:
    """Where an image's result, picture, kernel and reference are. In a folder they go by the image's name."""

    output: str
    output_folder: Path | None
    suffix: str | None
    picture: str | None
    picture_folder: Path | None
    kernel: str | None
    kernel_folder: Path | None
    reference: str | None

    def __post_init__(self) -> None:
        if self.suffix is not None:
            if self.output_folder is None:
                raise ValueError("--format is for results in a folder; a file's own suffix names its format")
            destination(f"--format .{self.suffix.lstrip('.')}")

    def references(self) -> list[str]:
        if self.reference is not None and Path(self.reference).is_dir():
            return sorted(str(file) for file in Path(self.reference).iterdir() if file.is_file())
        return [] if self.reference is None else [self.reference]

    def output_of(self, image: str) -> str:
        if self.output_folder is None:
            return self.output
        file = split_name(image)[0]
        if not self.suffix and (packed := re.fullmatch(r"(?i)(.+)(\.(?:fits|fit|fts))(?:(\.gz)|\.fz)", file.name)):
            return str(self.output_folder / (packed[1] + _member(image) + packed[2] + (packed[3] or "")))
        own = file.suffix if by_suffix(Path(f"x{file.suffix}")) else ".npy"
        return str(self.output_folder / (_stem(image) + (f".{self.suffix.lstrip('.')}" if self.suffix else own)))

    def picture_of(self, image: str) -> Path | None:
        if self.picture_folder is not None:
            return self.picture_folder / f"{_stem(image)}-comparison.png"
        return None if self.picture is None else Path(self.picture)

    def kernel_of(self, image: str) -> str | None:
        return self.kernel if self.kernel_folder is None else str(self.kernel_folder / f"{_stem(image)}-psf.npy")

    def reference_of(self, image: str) -> str | None:
        if self.reference is None or not Path(self.reference).is_dir():
            return self.reference
        file = split_name(image)[0]
        matches = [name for name in self.references() if Path(name).stem == file.stem]
        matches = [name for name in matches if Path(name).name == file.name] or matches
        if len(matches) != 1:
            raise ValueError(f"{self.reference} holds {len(matches) or 'no'} references named {file.stem}")
        return matches[0]


def _stem(image: str) -> str:
    return split_name(image)[0].stem + _member(image)


def _member(image: str) -> str:
    tail = "".join(letter if letter.isalnum() else "_" for letter in split_name(image)[1] or "")
    return f"-{tail}" if tail else ""
