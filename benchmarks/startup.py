"""Time the start of the package and of the command line, each in new processes: python benchmarks/startup.py

The commands take turns, so that a drift in the machine's speed touches all alike. Numba's cache is a temporary
folder, empty for the cold runs; the installation's own cache is neither used nor changed. Python's bytecode is
cached first, in that folder too, as `pip install` would leave it.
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
RECOVER = """
import numpy as np, csrecover as cs
rng = np.random.default_rng(0)
A = rng.standard_normal((160, 512)) / 160**0.5
cs.recover(A, A[:, :20] @ rng.standard_normal(20) + 0.01 * rng.standard_normal(160))
"""


def seconds(arguments, cache, cpu):
    clock = (lambda: sum(os.times()[2:4])) if cpu else time.perf_counter
    began = clock()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPYCACHEPREFIX": str(cache.parent / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)
    return clock() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=9, help="runs of each warm command")
    parser.add_argument("--cold-repeats", type=int, default=3, help="runs with an empty cache")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a machine in use")
    parser.add_argument("--recover", action="store_true", help="leave out the command line")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs = [DATASETS / "camera_blurred.png", "--psf", DATASETS / "camera_kernel.csv"]
        deblur = ["-m", "csrecover", "deblur", *inputs, "-o", folder / "sharp.png", "--overwrite"]
        commands = {REFERENCE: ["-c", REFERENCE], "import csrecover": ["-c", "import csrecover"]}
        commands["csrecover --help"] = ["-m", "csrecover", "--help"]
        compiling = {"csrecover deblur, 256²": deblur, "recover(A, b), 160×512": ["-c", RECOVER]}
        if options.recover:
            del commands["csrecover --help"], compiling["csrecover deblur, 256²"]
        for arguments in (commands | compiling).values():
            seconds(arguments, folder / "untimed", options.cpu)
        times = defaultdict(list)
        for k in range(max(options.cold_repeats, 1)):
            for label, arguments in compiling.items():
                times[f"{label}, cold cache"].append(seconds(arguments, folder / f"cache{k}", options.cpu))
        commands |= {f"{label}, warm cache": arguments for label, arguments in compiling.items()}
        for _ in range(options.repeats):
            for label, arguments in commands.items():
                times[label].append(seconds(arguments, folder / "cache0", options.cpu))
    print(f"{'':36}{'median, s':>10}{'least':>8}{'most':>8}{'× reference':>13}")
    for label, runs in times.items():
        median = statistics.median(runs)
        ratio = median / statistics.median(times[REFERENCE])
        print(f"{label:36}{median:10.3f}{min(runs):8.3f}{max(runs):8.3f}{ratio:13.2f}")


if __name__ == "__main__":
    main()
