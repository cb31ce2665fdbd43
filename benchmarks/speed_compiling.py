"""Time to compile the kernels, and to load them from the cache in a later process."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import options, report

_FIRST_CALL = """
import time
from benchmarks.data import simulated
from sklearn_itemimpute import JointItemImputer

X = simulated(100, 10)
start = time.perf_counter()
JointItemImputer().fit_transform(X)
print(time.perf_counter() - start)
"""


def first_call(cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", _FIRST_CALL], env=environment))


def main():
    args = options(__doc__)
    with tempfile.TemporaryDirectory() as cache:
        seconds = {"After installing": first_call(cache)}
        seconds["In a later process"] = min(first_call(cache) for _ in range(3))
    rows = [{"First call": when, "Seconds": f"{each:.2f}"} for when, each in seconds.items()]
    report(args, "speed_compiling", rows)


if __name__ == "__main__":
    main()
