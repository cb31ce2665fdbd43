"""Time of one fit_transform on a wide table, against an earlier release of this package."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import options, report
from sklearn_itemimpute.datasets import make_questionnaire

# The first name is the joint imputer's in every release.
IMPUTERS = ("ChainedItemImputer", "MultivariateNormalImputer", "MCAImputer")
_TIME = """
import sys, time, numpy, threadpoolctl, sklearn_itemimpute
imputer, X = getattr(sklearn_itemimpute, sys.argv[1])(random_state=0), numpy.load(sys.argv[2])
imputer.fit_transform(X[:1000, :20])  # Loads the kernels.
with threadpoolctl.threadpool_limits(1):
    start = time.perf_counter()
    imputer.fit_transform(X)
    print(time.perf_counter() - start)
"""


def main():
    args, rows = options(__doc__, release=True), []
    n_people = 300 if args.quick else 5000
    sizes = {"n_scales": 12, "n_items_per_scale": 25}
    X = make_questionnaire(n_people, **sizes, as_frame=False, random_state=0)[0][:, :-1]
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "table.npy"), X)
        for name in IMPUTERS:
            command = [sys.executable, "-W", "ignore", "-c", _TIME, name, path]
            ours, old = (
                float(subprocess.check_output(command, cwd=checkout))
                for checkout in (Path(__file__).parents[1], args.release)
            )
            times = {"Now (s)": f"{ours:.1f}", "That release (s)": f"{old:.1f}"}
            label = f"`{name.replace('Chained', 'Joint')}`"
            rows.append({"Imputer": label, **times, "Times faster": f"{old / ours:.1f}"})
    report(args, "speed_release", rows)


if __name__ == "__main__":
    main()
