"""Read every image and array under a folder, and compare each with what an independent reader makes of it.

    python benchmarks/file_formats.py DATA_FOLDER

The second readers are libpng (through imagecodecs) for PNG; OpenCV for the other images, or Pillow for TIFFs that
OpenCV does not read; GNU Octave for MAT v4 to v7, or matio's matdump for the logical sparse matrices that Octave does
not read; mat73 for MAT v7.3; and a plain loop over the lines for Matrix Market. NumPy's formats have only NumPy's own
reader. Debian has the two programs as octave and matio-tools.
"""

import argparse
import gzip
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import cv2
import imagecodecs
import mat73
import numpy as np
from PIL import Image, ImageOps
from scipy import sparse

import csrecover as cs

# Prints two lines for each array of numbers in a file: its name and shape, then its real and imaginary parts.
OCTAVE = r"""
1;
function show(name, value)
  if isnumeric(value) || islogical(value)
    flat = double(full(value(:)));
    printf("%s%s\n%s\n", name, sprintf(" %d", size(value)), sprintf("%.17g ", [real(flat); imag(flat)]));
  elseif iscell(value)
    for k = 1:numel(value), show(sprintf("%s{%d}", name, k), value{k}); end
  elseif isstruct(value)
    for [field, key] = value, show([name "." key], field); end
  end
end
for [value, key] = load(argv(){1}), show(key, value); end
"""


def png(path):
    yield "", imagecodecs.png_decode(path.read_bytes())


def opencv(path):
    flags = cv2.IMREAD_ANYCOLOR if path.suffix == ".jpg" else cv2.IMREAD_UNCHANGED  # The first applies EXIF.
    _, pages = cv2.imreadmulti(str(path), flags=flags)
    yield "", np.squeeze([page[..., 2::-1] if page.ndim == 3 else page for page in pages])


def pillow_pages(path):
    """Runs of pages of one size, numbered from 1 if there are several."""
    runs = defaultdict(list)
    with Image.open(path) as image:
        for page in range(image.n_frames):
            image.seek(page)
            runs[image.size].append(np.asarray(ImageOps.exif_transpose(image).convert("RGB")))
    for number, pages in enumerate(runs.values(), 1):
        yield str(number) if len(runs) > 1 else "", np.squeeze(pages)


def octave(path):
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "show_arrays.m")).write_text(OCTAVE)
        command = ["octave-cli", "--quiet", "--no-history", "--norc", script, path]
        run = subprocess.run(command, capture_output=True, text=True)
    if "reading sparse matrix data" in run.stderr:
        yield from matdump_sparse(path)
        return
    run.check_returncode()
    lines = run.stdout.splitlines()
    for title, numbers in zip(lines[::2], lines[1::2], strict=True):
        name, *shape = title.split()
        real, imaginary = np.array(numbers.split(), dtype=float).reshape(2, -1)
        yield name, (real + 1j * imaginary).reshape([int(side) for side in shape], order="F")


def matdump_sparse(path):
    text = subprocess.check_output(["matdump", "--data", path], text=True)
    matrix = np.zeros([int(side) for side in re.search(r"Dimensions: (\d+) x (\d+)", text).groups()])
    for i, j, value in re.findall(r"\((\d+),(\d+)\) +(\S+)", text):
        matrix[int(i) - 1, int(j) - 1] = float(value)
    yield "", matrix


def hdf5(path):
    for name, value in mat73.loadmat(path).items():
        if isinstance(value, list):
            yield from ((f"{name}{{{k}}}", item) for k, item in enumerate(value, 1))
        elif value is not None and 0 not in value.shape:
            if value.dtype.names:  # mat73 leaves the entries of a complex sparse matrix as pairs.
                value.data = value.data["real"] + 1j * value.data["imag"]
            yield name, value


def matrix_market(path):
    banner, *lines = (gzip.open if path.suffix == ".gz" else open)(path, "rt")
    layout, field, symmetry = banner.split()[2:]
    size, *entries = ([float(word) for word in line.split()] for line in lines if line.strip() and line[0] != "%")
    matrix = np.zeros((int(size[0]), int(size[1])), complex)
    for k, entry in enumerate(entries):
        if layout == "array":
            entry = [k % len(matrix) + 1, k // len(matrix) + 1, *entry]
        i, j, value = int(entry[0]) - 1, int(entry[1]) - 1, 1 if field == "pattern" else complex(*entry[2:])
        matrix[i, j] += value
        if i != j and symmetry != "general":
            matrix[j, i] += {"symmetric": value, "skew-symmetric": -value, "hermitian": np.conj(value)}[symmetry]
    yield "", matrix


def numpy(path):
    loaded = np.load(path)
    yield from [("", loaded)] if isinstance(loaded, np.ndarray) else loaded.items()


def second_reader(path):
    if path.suffix == ".mat":
        return hdf5 if path.read_bytes()[124:126] in (b"\0\2", b"\2\0") else octave
    if path.suffix in (".tif", ".tiff"):
        with Image.open(path) as image:
            return pillow_pages if image.mode in ("P", "CMYK") else opencv
    by_suffix = {".png": png, ".mtx": matrix_market, ".gz": matrix_market, ".npy": numpy, ".dat": numpy}
    return (by_suffix | dict.fromkeys((".jpg", ".bmp", ".gif", ".webp", ".pgm"), opencv)).get(path.suffix)


def difference(ours, theirs):
    """The largest difference between two readings, which may lay out vectors and grey in different ways."""
    ours, theirs = (np.squeeze(item.toarray() if sparse.issparse(item) else item) for item in (ours, theirs))
    if ours.dtype == np.uint8 and ours.shape != theirs.shape and theirs.shape[-1:] in ((3,), (4,)):
        grey_to_colour = [0, 0, 0, 1][: theirs.shape[-1]]
        ours = ours.reshape(*theirs.shape[:-1], -1)[..., grey_to_colour]
    return np.abs(ours.astype(complex) - theirs).max() if ours.shape == theirs.shape else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    counts = defaultdict(Counter)
    for path in sorted(data.glob("*/**/*.*")):
        if (reader := second_reader(path)) is None:
            continue
        count = counts[path.relative_to(data).parts[0]]
        count["files"] += 1
        arrays = list(reader(path))
        if not arrays:
            count["wrong"] += 1
            print(f"{path}: {reader.__name__} found no array")
        for name, theirs in arrays:
            source = f"{path}:{name}" if name else path
            gap = difference(cs.read_array(source), theirs)
            # Decoders may round the conversion of JPEG's inks differently.
            verdict = "equal" if gap == 0 else "rounding" if gap <= 2 and "cmyk" in path.name else "wrong"
            count[verdict] += 1
            if gap:
                print(f"{source}: differs from {reader.__name__} by up to {gap:g}")
    print(f"{'folder':20}{'files':>7}{'arrays equal':>14}{'within rounding':>17}{'wrong':>7}")
    for folder, count in [*counts.items(), ("all", sum(counts.values(), Counter()))]:
        print(f"{folder:20}{count['files']:7}{count['equal']:14}{count['rounding']:17}{count['wrong']:7}")
    return not counts or any(count["wrong"] for count in counts.values())


if __name__ == "__main__":
    sys.exit(main())
