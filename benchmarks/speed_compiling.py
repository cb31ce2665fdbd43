"""Time of a new process, with and without compiled code, and of one row through a Pipeline."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.common import options, report, timed
from benchmarks.data import simulated
from sklearn_itemimpute import JointItemImputer

REPEATS, N_CALLS = 5, 200
_PREDICT = (
    "import pickle, sys; model, row = pickle.load(open(sys.argv[1], 'rb')); model.predict(row)"
)
_README_EXAMPLE = """
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn_itemimpute import JointItemImputer, datasets
answers, _ = datasets.make_questionnaire(random_state=0)
X = datasets.ampute(answers.loc[:, "A1":"C5"], 0.2, random_state=0)
cross_val_score(make_pipeline(JointItemImputer(), LogisticRegression()), X, answers["group"])
"""


def process_seconds(cache, *arguments):
    start, environment = time.perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def pipelines(X):
    y = np.arange(len(X)) % 2
    imputers = JointItemImputer(), SimpleImputer()
    return [make_pipeline(each, LogisticRegression()).fit(X, y) for each in imputers]


def one_row(model, row):
    return timed(lambda: [model.predict(row) for _ in range(N_CALLS)], REPEATS)[0] / N_CALLS


def main():
    args, X, seconds = options(__doc__), simulated(2000, 25), {}
    row = X[[np.argmax(np.isnan(X).sum(axis=1) == 3)]]
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, each) for each in ("joint", "simple")]
        for path, model in zip(paths, pipelines(X), strict=True):
            path.write_bytes(pickle.dumps((model, row)))
        compiling = process_seconds(Path(name, "full"), "-m", "sklearn_itemimpute", "--compile")
        cold = process_seconds(Path(name, "example"), "-c", _README_EXAMPLE)
        warm = process_seconds(Path(name, "example"), "-c", _README_EXAMPLE)
        for cache in ("empty", "full"):
            seconds[f"A new process loads it and predicts, {cache} cache"] = [
                min(process_seconds(Path(name, cache), "-c", _PREDICT, x) for _ in range(REPEATS))
                for x in paths
            ]
    for kind, convert in [
        ("array", np.asarray),
        ("frame", lambda x: pd.DataFrame(x).add_prefix("q")),
    ]:
        seconds[f"A later row, as {kind}"] = [
            one_row(x, convert(row)) for x in pipelines(convert(X))
        ]
    rows = [
        {
            "Task": task,
            "Ours (ms)": f"{1000 * ours:.1f}",
            "With `SimpleImputer` (ms)": f"{1000 * simple:.1f}",
            "Times as long": f"{ours / simple:.1f}",
        }
        for task, (ours, simple) in seconds.items()
    ]
    note = (
        f"The README's first example takes {cold:.0f} s with an empty cache, and {warm:.0f} s from "
        f"then on. `itemimpute --compile` takes {compiling:.0f} s."
    )
    report(args, "speed_compiling", rows, note)


if __name__ == "__main__":
    main()
