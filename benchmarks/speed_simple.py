"""Time against SimpleImputer: the simple methods on a million rows, and means on a few."""

from functools import partial

import numpy as np
from sklearn.impute import SimpleImputer

from benchmarks.common import options, peak_memory, report, timed
from benchmarks.data import simulated
from sklearn_itemimpute import (
    CorrectedItemMeanImputer,
    JointItemImputer,
    RandomImputer,
    ResponseFunctionImputer,
    TwoWayImputer,
)


def best_in_turns(calls, n_turns):
    """Return each call's shortest time. Taking turns exposes all to the same drift in speed."""
    return np.min([[timed(call)[0] for call in calls] for _ in range(n_turns)], axis=0)


def means_table(args):
    rows = []
    for n_rows in (200, 1000, 3000):
        X = simulated(n_rows, 25)
        imputers = (JointItemImputer(fill="mean"), SimpleImputer())
        ours, simple = best_in_turns([partial(each.fit_transform, X) for each in imputers], 20)
        rows.append(
            {
                "Rows": f"{n_rows:,}",
                "Ours (ms)": f"{1000 * ours:.1f}",
                "`SimpleImputer` (ms)": f"{1000 * simple:.1f}",
                "Times as long": f"{ours / simple:.0f}",
            }
        )
    report(args, "speed_means", rows)


def simple_table(args):
    X = simulated(10_000 if args.quick else 1_000_000, 50)
    classes = (
        SimpleImputer,
        TwoWayImputer,
        CorrectedItemMeanImputer,
        ResponseFunctionImputer,
        RandomImputer,
    )
    calls = [partial(cls().fit_transform, X) for cls in classes]
    seconds = best_in_turns(calls, 5)
    rows = [
        {
            "Imputer": f"`{cls.__name__}`",
            "Seconds": f"{elapsed:.2f}",
            "Time / SimpleImputer": f"{elapsed / seconds[0]:.2f}",
            "Extra memory / input": f"{peak_memory(call) / X.nbytes:.2f}",
        }
        for cls, call, elapsed in zip(classes, calls, seconds, strict=True)
    ]
    report(args, "speed_simple", rows)


def main():
    args = options(__doc__)
    means_table(args)
    simple_table(args)


if __name__ == "__main__":
    main()
