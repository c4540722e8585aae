"""What the deblurring benchmarks share: the data folder, test pictures, and timing."""

import argparse
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data


def run(description, parts):
    """Run the chosen `parts`, each a function of the data folder."""
    names = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds set12, set3c, levin09_real and the rest")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(names)} (default: all)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.filterwarnings("always", category=UserWarning)  # A good case must raise none.
    for name in arguments.parts or names:
        print(f"\n{name}: {names[name].__doc__}", flush=True)
        names[name](arguments.data)


def read(path):
    return np.asarray(Image.open(path), float)


def mosaic(height, width):
    """A large colour picture that is sharp throughout: photographs at their own resolution, side by side."""
    photographs = [data.astronaut(), data.coffee(), data.immunohistochemistry(), data.rocket()]
    cells = [np.rot90(photograph[:400, :400], turn) for turn in range(4) for photograph in photographs]
    rows, columns = -(-height // 400), -(-width // 400)
    strips = [np.hstack([cells[(5 * row + column) % 16] for column in range(columns)]) for row in range(rows)]
    return np.vstack(strips)[:height, :width]


def seconds(*functions, repeats=7):
    """The median time of each function. They take turns, so that a drift in the machine's speed touches all alike."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, record in zip(functions, times, strict=True):
            began = time.perf_counter()
            function()
            record.append(time.perf_counter() - began)
    return [statistics.median(record) for record in times]


def bm3d_deblur(observed, kernel, noise):
    if not hasattr(np, "trapz"):
        np.trapz = np.trapezoid  # noqa: NPY201 - bm3d 4.0.3 still calls it
    import bm3d

    return 255 * bm3d.bm3d_deblurring(observed[..., None] / 255, noise / 255, kernel).squeeze()
