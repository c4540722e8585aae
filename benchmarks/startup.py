"""Time the start of the package and of the command line, each in new processes: python benchmarks/startup.py

The commands take turns, so that a drift in the machine's speed touches all alike. Numba's cache is a temporary
folder, empty for the cold runs; the installation's own cache is neither used nor changed.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

DATASETS = Path(__file__).resolve().parents[1] / "datasets"
REFERENCE = "import scipy.sparse.linalg"


def seconds(arguments, cache):
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=9, help="runs of each warm command")
    parser.add_argument("--cold-repeats", type=int, default=3, help="runs with an empty cache")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs = [DATASETS / "camera_blurred.png", "--psf", DATASETS / "camera_kernel.csv"]
        deblur = ["-m", "csrecover", "deblur", *inputs, "-o", folder / "sharp.png", "--overwrite"]
        commands = {
            REFERENCE: ["-c", REFERENCE],
            "import csrecover": ["-c", "import csrecover"],
            "csrecover --help": ["-m", "csrecover", "--help"],
            "csrecover deblur, 256², warm cache": deblur,
        }
        cold = [seconds(deblur, folder / f"cache{k}") for k in range(max(options.cold_repeats, 1))]
        times = defaultdict(list)
        for _ in range(options.repeats):
            for label, arguments in commands.items():
                times[label].append(seconds(arguments, folder / "cache0"))
    times["csrecover deblur, 256², cold cache"] = cold
    print(f"{'':36}{'median, s':>10}{'least':>8}{'most':>8}{'× reference':>13}")
    for label, runs in times.items():
        median = statistics.median(runs)
        ratio = median / statistics.median(times[REFERENCE])
        print(f"{label:36}{median:10.3f}{min(runs):8.3f}{max(runs):8.3f}{ratio:13.2f}")


if __name__ == "__main__":
    main()
