"""Bringing solvers to one accuracy, and timing them side by side."""

import contextlib
import subprocess
import sys
import time
from functools import partial

import numpy as np

ACCURACY = 1e-6
TOLERANCES = 10 ** -np.arange(1, 14, 0.5)


def tuned(solve, error, settings=TOLERANCES):
    """The call at the first sufficient setting, the answer there, and its error. Settings go from loose to strict."""
    tried, low, high = {}, -1, len(settings)
    while high - low > 1:
        k = (low + high) // 2
        x = solve(settings[k])
        tried[k] = error(x), x
        low, high = (low, k) if tried[k][0] <= ACCURACY else (k, high)
    k = high if high in tried else min(tried, key=lambda k: (tried[k][0], k))
    return partial(solve, settings[k]), tried[k][1], tried[k][0]


def medians(runs, clock, budget=1.0, pause=0.0):
    """The median time of each run, in turns. The least would hide the stalls of a busy machine.

    `pause` lets the BLAS threads of one library fall asleep before the next starts.
    """
    times, end = [], time.perf_counter() + budget
    while len(times) < 3 or (len(times) < 25 and time.perf_counter() < end):
        times.append([])
        for run in runs:
            time.sleep(pause)
            start = clock()
            run()
            times[-1].append(clock() - start)
    return np.median(times, axis=0)


@contextlib.contextmanager
def core_taken():
    """Another process spins meanwhile. It ends by itself if this one is killed."""
    code = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(10**6))"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            yield
        finally:
            process.kill()
